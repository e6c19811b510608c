"""Connecting kafka-python's clients, and waiting for them in a way that a stop can end."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from typing import Any, TypeVar

import tenacity
from kafka import KafkaConsumer, errors
from kafka.net.compat import KafkaNetClient
from kafka.net.selector import NetworkSelector

from rnpstream.errors import RnpstreamError, UsageError
from rnpstream.kafka.connections import Connections
from rnpstream.kafka.failures import explained, is_refusal, is_transient
from rnpstream.kafka.markers import allow_empty_markers
from rnpstream.kafka.security import security_arguments
from rnpstream.kafka.settings import Settings

__all__ = ["StoppedError", "connect", "explained", "interruptible", "is_transient", "retrying"]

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
    "reconnect_backoff_max_ms": 2000,
    "metrics_enabled": False,
    "allow_auto_create_topics": False,
    "enable_auto_commit": False,
    "auto_offset_reset": "none",
    "isolation_level": "read_committed",
    # A fetch from quiet partitions holds up the next one from the busy ones for this long.
    "fetch_max_wait_ms": 50,
}


class StoppedError(RnpstreamError):
    """The stop event was set during a wait for Kafka."""


def connect(
    kind: Any, servers: Sequence[str], settings: Settings, stop: threading.Event, **fixed: Any
) -> Any:
    """One attempt at a KafkaConsumer, KafkaProducer or KafkaAdminClient.

    It raises a transient KafkaError if no broker answers, and RnpstreamError if one refuses us.
    """
    given = _DEFAULTS | dict(settings.values) | security_arguments(settings)
    arguments = {key: value for key, value in given.items() if key in kind.DEFAULT_CONFIG} | fixed
    made: list[Connections] = []

    def network(**config: Any) -> Any:
        made.append(Connections(NetworkSelector(**config), **config))
        return KafkaNetClient(net=made[0].loop, manager=made[0])

    def attempt() -> Any:
        try:
            return kind(bootstrap_servers=list(servers), kafka_client=network, **arguments)
        except Exception as error:
            for connections in made:  # the constructor leaves its thread and sockets open
                connections.close()
                connections.loop.close()
            if isinstance(error, errors.KafkaConfigurationError):
                raise UsageError(f"the --kafka settings don't go together: {error}") from None
            if not is_transient(error):
                raise
            cause = made[0].failure or error
            if is_refusal(cause):
                raise explained(cause, f"connecting to {','.join(servers)}") from None
            raise cause from None

    client = interruptible(attempt, stop)
    if kind is KafkaConsumer:
        allow_empty_markers(client)
    return client


def interruptible(
    call: Callable[[], T], stop: threading.Event, timeout: float | None = None, grace: float = 0
) -> T:
    """Run a call that may never return. It is abandoned `grace` seconds after a stop."""
    outcome: Future[T] = Future()

    def work() -> None:
        try:
            outcome.set_result(call())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=work, name="kafka-call", daemon=True).start()
    began = time.monotonic()
    while not wait([outcome], 0.1).done:
        if stop.is_set() and not wait([outcome], grace).done:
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
        retry=tenacity.retry_if_exception(is_transient),
        wait=tenacity.wait_exponential(multiplier=0.1, max=LONGEST_BACKOFF),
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
