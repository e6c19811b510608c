"""This module joins a Ray cluster, and leaves this process's stdout and signals as they were."""

from __future__ import annotations

import logging
import signal
import socket
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import count
from typing import TYPE_CHECKING, Any

from rnpstream.cluster.local import local_cluster
from rnpstream.cluster.options import LOCAL, Sharding
from rnpstream.cluster.settings import import_ray, private
from rnpstream.errors import RnpstreamError
from rnpstream.model.options import Retention

if TYPE_CHECKING:
    from rnpstream.cluster.actors import Actors, RayShards

log = logging.getLogger(__name__)


class Cluster:
    """The connection to Ray, whose `open` method is an `OpenShards`.

    It connects when it is first used, and starts new actors if the earlier ones were lost.
    """

    def __init__(self, sharding: Sharding) -> None:
        self._sharding = sharding
        self._connection: ExitStack | None = None
        self._actors: Actors | None = None
        self._keys = count()

    def open(self, retention: Retention) -> RayShards:
        if self._connection is None:
            connection = ExitStack()
            connection.enter_context(_connected(self._sharding))
            self._connection = connection
        from rnpstream.cluster.actors import Actors, RayShards  # Ray has its settings now

        if self._actors is None or self._actors.loss:
            self._actors = Actors(self._sharding)
        return RayShards(self._actors, self._sharding.shards, next(self._keys), retention)

    def close(self) -> None:
        if self._connection:
            with self._connection:
                if self._actors:
                    self._actors.kill("The shards are closed")


@contextmanager
def _connected(sharding: Sharding) -> Iterator[None]:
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


@contextmanager
def _messages_logged() -> Iterator[None]:
    """Log the errors of Ray's nodes, which it has no setting to keep out of stdout's records."""

    def note(message: dict[str, Any], **_: object) -> None:
        log.debug("Ray says: %s", " ".join(message["lines"]))

    logging.getLogger("ray").propagate = True
    logging.getLogger("ray").setLevel(logging.ERROR)
    worker = private("ray._private.worker")
    original = private("ray._private.worker.print_to_stdstream")
    worker.print_to_stdstream = note
    try:
        yield
    finally:
        worker.print_to_stdstream = original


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
