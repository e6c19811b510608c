"""Connecting kafka-python's clients, and waiting for them in a way that a stop can end."""

from __future__ import annotations

import logging
import ssl
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from typing import Any, TypeVar

import tenacity
from kafka import errors
from kafka.net.compat import KafkaNetClient
from kafka.net.manager import KafkaConnectionManager
from kafka.net.selector import NetworkSelector

from rnpstream.errors import RnpstreamError, UsageError
from rnpstream.kafka.security import security_arguments
from rnpstream.kafka.settings import Settings

T = TypeVar("T")

log = logging.getLogger(__name__)

# The library logs every failed attempt as an error, and at debug level its passwords.
logging.getLogger("kafka").propagate = False

LONGEST_BACKOFF = 5  # seconds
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
    made: list[_Connections] = []

    def network(**config: Any) -> Any:
        made.append(_Connections(NetworkSelector(**config), **config))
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
            if _is_refusal(cause):
                raise explained(cause, f"connecting to {','.join(servers)}") from None
            raise cause from None

    return interruptible(attempt, stop)


class _Connections(KafkaConnectionManager):  # type: ignore[misc]
    """Keeps why a connection failed. The library reports any cause as a time-out, at long last."""

    def __init__(self, loop: Any, **config: Any) -> None:
        super().__init__(loop, **config)
        self.loop = loop
        self.failure: Exception | None = None
        self._failed: set[str] = set()

    def get_connection(self, node_id: Any, *args: Any, **options: Any) -> Any:
        starting = not self.bootstrapped and self.cluster.is_bootstrap(node_id)
        if starting and self.failure:
            all_failed = len(self._failed) == len(self.cluster.bootstrap_brokers())
            if all_failed or _is_refusal(self.failure):
                raise errors.KafkaTimeoutError
        connection = super().get_connection(node_id, *args, **options)
        if starting:
            connection.init_future.add_errback(self._note, node_id)
        return connection

    def _note(self, node_id: str, failure: Exception) -> None:
        self._failed.add(node_id)
        self.failure = failure


def _tls_failure(error: BaseException) -> ssl.SSLError | None:
    """The TLS error behind this one, unless that is only a connection that broke."""
    for cause in (error, error.__context__, *error.args):
        broken = isinstance(cause, ssl.SSLEOFError | ssl.SSLZeroReturnError | ssl.SSLSyscallError)
        if isinstance(cause, ssl.SSLError) and not broken:
            return cause
    return None


def _is_refusal(error: BaseException) -> bool:
    return not is_transient(error) or _tls_failure(error) is not None


def is_transient(error: BaseException) -> bool:
    """Whether waiting may cure it."""
    return isinstance(error, errors.RetriableError)


def explained(error: BaseException, doing: str) -> RnpstreamError:
    """A lasting error, for the user. `doing` reads as in "reading kafka://HOST:PORT/TOPIC"."""
    advice = ""
    if tls := _tls_failure(error):
        error, advice = tls, "Check security.protocol and the ssl.* settings of --kafka"
    elif isinstance(error, errors.SaslAuthenticationFailedError):
        advice = "Check the credentials given by --kafka"
    elif isinstance(error, errors.UnsupportedSaslMechanismError):
        advice = "The broker does not offer this sasl.mechanism"
    elif isinstance(error, errors.IllegalSaslStateError | errors.InvalidReceiveError):
        advice = "Check that this port is Kafka's, and that --kafka security.protocol fits it"
    elif isinstance(error, errors.AuthorizationError):
        advice = "The broker's ACLs do not allow it"
    return RnpstreamError(f"{doing} failed: {error}" + (f". {advice}" if advice else ""))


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
        if state.outcome and (reported is None or time.monotonic() - reported > REMINDER):
            reported = time.monotonic()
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
