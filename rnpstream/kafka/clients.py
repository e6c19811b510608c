"""Connecting to a cluster, and waiting for it in a way that a stop can end."""

from __future__ import annotations

import logging
import socket
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from typing import Any, TypeVar

import tenacity
from kafka import KafkaAdminClient, errors

from rnpstream.errors import RnpstreamError
from rnpstream.kafka.connections import Connections
from rnpstream.kafka.failures import explained, is_refusal, is_transient
from rnpstream.kafka.internals import KafkaNetClient, NetworkSelector
from rnpstream.kafka.security import security_arguments
from rnpstream.kafka.settings import Settings

T = TypeVar("T")

log = logging.getLogger(__name__)

# The library logs every failed attempt as an error, and at debug level its passwords.
logging.getLogger("kafka").setLevel(logging.CRITICAL + 1)

LONGEST_BACKOFF = 5  # seconds
UNREMARKABLE = 3  # seconds of failures, such as a change of leader brings
REMINDER = 60  # seconds between log lines about one outage

_DEFAULTS = {
    "client_id": "rnpstream",
    "bootstrap_timeout_ms": 10_000,
    "reconnect_backoff_max_ms": 1000,
    "receive_message_max_bytes": 2**28,  # a TLS alert, read as a size, is more
}
_BUFFERS = {"receive_buffer_bytes": socket.SO_RCVBUF, "send_buffer_bytes": socket.SO_SNDBUF}


class StoppedError(RnpstreamError):
    """The stop event was set during a wait for Kafka."""


def connect(
    servers: Sequence[str], settings: Settings, stop: threading.Event
) -> tuple[Any, Connections]:
    """One attempt at a KafkaAdminClient, which is returned with its connections.

    It raises a transient KafkaError if no broker answers, and RnpstreamError if one refuses us.
    """
    known = KafkaAdminClient.DEFAULT_CONFIG
    given = _DEFAULTS | dict(settings.values) | security_arguments(settings)
    # The library takes the buffer sizes, but does nothing with them.
    sizes = [(socket.SOL_SOCKET, _BUFFERS[key], given[key]) for key in _BUFFERS if key in given]
    given["socket_options"] = [*known["socket_options"], *sizes]
    arguments = {key: value for key, value in given.items() if key in known}
    made: list[Connections] = []

    def network(**config: Any) -> Any:
        made.append(Connections(NetworkSelector(**config), **config))
        return KafkaNetClient(net=made[0].loop, manager=made[0])

    def attempt() -> Any:
        try:
            return KafkaAdminClient(
                bootstrap_servers=list(servers), kafka_client=network, **arguments
            )
        except Exception as error:
            for connections in made:  # the constructor leaves its thread and sockets open
                connections.close()
                connections.loop.close()
            if not is_transient(error):
                raise
            cause = made[0].failure or error
            if is_refusal(cause):
                raise explained(cause, f"connecting to {','.join(servers)}") from None
            reason = str(cause).removeprefix("KafkaConnectionError: ")
            raise errors.KafkaConnectionError(
                f"no broker answers at {','.join(servers)}: {reason}"
            ) from None

    return interruptible(attempt, stop), made[0]


def interruptible(call: Callable[[], T], stop: threading.Event, timeout: float | None = None) -> T:
    """Run a call that may never return. It is abandoned at a stop, or after `timeout` seconds."""
    outcome: Future[T] = Future()

    def work() -> None:
        try:
            outcome.set_result(call())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=work, name="kafka-call", daemon=True).start()
    return awaited(outcome, stop, timeout)


def awaited(outcome: Future[T], stop: threading.Event, timeout: float | None) -> T:
    """The future's result, unless a stop or the time-out comes first."""
    began = time.monotonic()
    while not wait([outcome], 0.1).done:
        if stop.is_set():
            raise StoppedError("stopped while waiting for Kafka")
        if timeout is not None and time.monotonic() - began > timeout:
            raise errors.KafkaTimeoutError(f"no answer in {timeout:g} s")
    return outcome.result()


def retrying(action: Callable[[], T], stop: threading.Event, doing: str) -> T:
    """Repeat the action, with bounded backoff, for as long as its errors are transient."""
    reported: float | None = None

    def report(state: tenacity.RetryCallState) -> None:
        nonlocal reported
        waited = max(state.idle_for, state.seconds_since_start or 0)
        if state.outcome and waited >= (UNREMARKABLE if reported is None else reported + REMINDER):
            reported = waited
            cause = str(state.outcome.exception())
            if "disconnected" in cause or "EOF" in cause:
                cause += " (a broker also hangs up when --kafka security.protocol is wrong)"
            log.warning("%s failed, and will be tried again: %s", doing, cause)

    def pause(seconds: float) -> None:
        if stop.wait(seconds):
            raise StoppedError(f"stopped while {doing}")

    attempts = tenacity.Retrying(
        retry=tenacity.retry_if_exception(lambda error: not is_refusal(error)),
        wait=_backoff,
        before_sleep=report,
        sleep=pause,
    )
    try:
        result = attempts(action)
    except errors.KafkaError as error:
        raise explained(error, doing) from None
    if reported is not None:
        log.info("%s works again", doing)
    return result


def _backoff(state: tenacity.RetryCallState) -> float:
    """Seconds to wait. They stay a small part of the outage, so that its end is soon noticed."""
    doubling = 0.005 * 2.0 ** min(state.attempt_number, 10)
    return min(doubling, max(0.25, state.idle_for / 25), LONGEST_BACKOFF)
