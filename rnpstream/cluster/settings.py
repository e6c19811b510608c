"""This module imports Ray so that it contacts nobody by itself, and leaves signals alone."""

from __future__ import annotations

import os
import pkgutil
from types import ModuleType
from typing import Any

from rnpstream.errors import RnpstreamError
from rnpstream.util.extras import require

# Ray reads these as it is imported, and the processes that it starts inherit them.
_ENVIRONMENT = {
    # Despite its name, on Linux too: use loopback, not the interface that leads to 8.8.8.8.
    # A process that joins a cluster takes its node's address all the same.
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # under `uv run`, each actor would install packages
    "RAY_DISABLE_FAILURE_SIGNAL_HANDLER": "1",  # it takes SIGTERM for a crash
    "RAY_NUM_REDIS_GET_RETRIES": "2",  # tries to reach the head, each of them deaf to signals
}


def import_ray() -> ModuleType:
    os.environ.update(_ENVIRONMENT)
    return require("ray", "ray", "--ray")


def private(name: str) -> Any:
    """Return one of Ray's private objects by its dotted name, or say that this Ray lacks it."""
    ray = import_ray()
    try:
        return pkgutil.resolve_name(name)
    except (ImportError, AttributeError):
        raise RnpstreamError(
            f"Ray {ray.__version__} has no {name}. "
            'Install the version that was tried, with pip install ".[ray]"'
        ) from None
