"""Joining a Ray cluster, or starting one that only this machine can reach."""

from __future__ import annotations

import logging
import os
import secrets
import signal
import socket
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from types import ModuleType
from typing import Any
from unittest.mock import patch

from rnpstream.cluster.options import LOCAL, Sharding
from rnpstream.errors import RnpstreamError
from rnpstream.extras import require

# Ray reads these as it is imported, and the processes that it starts inherit them.
SETTINGS = {
    # Despite its name, on Linux too: use loopback, not the interface that leads to 8.8.8.8.
    # A process that joins a cluster takes its node's address all the same.
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # under `uv run`, each actor would install packages
    "RAY_DISABLE_FAILURE_SIGNAL_HANDLER": "1",  # it takes SIGTERM for a crash
}
# Where Ray finds TPUs, it asks the cloud's metadata server about them.
NO_ACCELERATORS: dict[str, Any] = {"num_gpus": 0, "resources": {"TPU": 0}}

_STORE_BYTES = 512 << 20  # it holds only calls and answers on their way, and spills to disk


def import_ray() -> ModuleType:
    os.environ.update(SETTINGS)
    return require("ray", "ray", "--ray")


def without_api_server() -> AbstractContextManager[object]:
    """A head that starts in this block has no API server.

    Even with the dashboard and usage reporting off, that server asks the metadata addresses of
    three clouds where it runs. Ray has no setting for that, and actors do not need the server.
    """
    return patch("ray._private.node.Node.start_api_server")


@contextmanager
def connected(sharding: Sharding) -> Iterator[None]:
    """On the main thread: the processes of a local cluster end with the thread that began them."""
    with ExitStack() as stack:
        if sharding.address == LOCAL:
            # The token keeps out this machine's other users, and is never written down.
            token = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex()}
            stack.enter_context(patch.dict(os.environ, token))
            ray = import_ray()
            stack.enter_context(without_api_server())
            settings = _local_settings(sharding, stack.enter_context(_session_folder()))
        else:
            ray, settings = import_ray(), {}
            _knock(sharding.address, sharding.timeout)
        stack.callback(ray.shutdown, wait_for_processes=True)
        try:
            with _own_sigterm():
                ray.init(
                    sharding.address, logging_level=logging.ERROR, log_to_driver=False, **settings
                )
        except Exception as error:  # Ray raises many kinds, the bare one too
            raise RnpstreamError(_refusal(sharding.address, error)) from error
        yield


def _local_settings(sharding: Sharding, folder: str) -> dict[str, Any]:
    return {
        **NO_ACCELERATORS,
        "num_cpus": sharding.shards * (sharding.cpus or 1),
        "object_store_memory": _STORE_BYTES,
        "include_dashboard": False,
        "_temp_dir": folder,
    }


def _session_folder() -> AbstractContextManager[str]:
    """Sockets live in it, and their paths may have about 100 bytes, of which Ray takes 70."""
    parent = tempfile.gettempdir() if len(tempfile.gettempdir()) <= 16 else "/tmp"
    return tempfile.TemporaryDirectory(prefix="ray-", dir=parent, ignore_cleanup_errors=True)


def _knock(address: str, timeout: float) -> None:
    """Ray itself would try for minutes, deaf to signals."""
    host, _, port = address.rpartition(":")
    try:
        socket.create_connection((host.strip("[]"), int(port)), timeout).close()
    except OSError as error:
        raise RnpstreamError(f"can't reach Ray at {address}: {error.strerror or error}") from None


@contextmanager
def _own_sigterm() -> Iterator[None]:
    """Ray installs a handler that exits with status 15. Put ours back, and pass on what it took."""
    handler, taken = signal.getsignal(signal.SIGTERM), False
    try:
        yield
    except SystemExit as leaving:
        if not (taken := leaving.code == signal.SIGTERM):
            raise
    finally:
        signal.signal(signal.SIGTERM, handler)
    if taken:
        signal.raise_signal(signal.SIGTERM)


def _refusal(address: str, error: Exception) -> str:
    cause = " ".join(str(error.__cause__ or error).split())
    if address == LOCAL:
        return f"can't start Ray: {cause}"
    if cause.startswith("No node info found"):
        cause = f"this machine is no node of it. Run: ray start --address {address} --num-cpus 0"
    return f"can't join Ray at {address}: {cause}"
