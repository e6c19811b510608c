"""This module joins a Ray cluster, and leaves this process's stdout and signals as they were."""

from __future__ import annotations

import logging
import signal
import socket
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any

from rnpstream.cluster.local import local_cluster
from rnpstream.cluster.options import LOCAL, Sharding
from rnpstream.cluster.settings import import_ray, replacing
from rnpstream.errors import RnpstreamError

log = logging.getLogger(__name__)


@contextmanager
def connected(sharding: Sharding) -> Iterator[None]:
    """Stay connected to Ray within the block. Call it on the main thread."""
    with ExitStack() as stack:
        address = sharding.address
        if address == LOCAL:
            address = stack.enter_context(local_cluster(sharding.shards * (sharding.cpus or 1)))
        ray = import_ray()
        _check_reachable(address, sharding.timeout)
        stack.enter_context(_messages_logged())
        stack.callback(ray.shutdown)
        try:
            with _own_sigterm():
                ray.init(address, configure_logging=False, log_to_driver=False)
        except Exception as error:  # Ray raises many kinds, the bare one too
            raise RnpstreamError(f"can't join Ray at {address}: {_why(error, address)}") from error
        yield


def _check_reachable(address: str, timeout: float) -> None:
    """Fail at once if nothing listens at the address, which Ray would take long to find."""
    host, _, port = address.rpartition(":")
    try:
        socket.create_connection((host.strip("[]"), int(port)), timeout).close()
    except OSError as error:
        raise RnpstreamError(f"can't reach Ray at {address}: {error.strerror or error}") from None


def _messages_logged() -> AbstractContextManager[object]:
    """Log the errors of Ray's nodes, which it would print to stdout among our records."""

    def note(message: dict[str, Any], **_: object) -> None:
        log.debug("Ray says: %s", " ".join(message["lines"]))

    logging.getLogger("ray").propagate = True
    logging.getLogger("ray").setLevel(logging.ERROR)
    return replacing("ray._private.worker.print_to_stdstream", note)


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


def _why(error: Exception, address: str) -> str:
    cause = " ".join(str(error.__cause__ or error).split())
    if cause.startswith("No node info found"):
        return f"this machine is no node of it. Run: ray start --address {address} --num-cpus 0"
    if cause.startswith("Failed to connect to GCS"):
        return "what listens there does not answer as a head does. Its port is usually 6379"
    return cause
