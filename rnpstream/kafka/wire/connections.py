"""Connecting to a cluster, with TLS and SASL, in a way that a stop can end.

kafka-python's connections are also made to say why they fail. Left alone, the library retries a
wrong password or certificate, and then reports a time-out.
"""

from __future__ import annotations

import logging
import socket
import ssl
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from contextlib import suppress
from typing import Any, TypeVar

from kafka import KafkaAdminClient, errors

from rnpstream.errors import RnpstreamError, UsageError
from rnpstream.kafka.options import Settings
from rnpstream.kafka.wire.errors import (
    TRANSIENT,
    StoppedError,
    UnreachableBrokerError,
    explained,
    is_refusal,
    translating,
)
from rnpstream.kafka.wire.internals import (
    AbstractTokenProvider,
    KafkaConnectionManager,
    KafkaNetClient,
    NetworkSelector,
)
from rnpstream.util.extras import require
from rnpstream.util.secrets import resolved

T = TypeVar("T")

# The library logs every failed attempt as an error, and at debug level its passwords.
logging.getLogger("kafka").setLevel(logging.CRITICAL + 1)

_DEFAULTS = {
    "client_id": "rnpstream",
    "bootstrap_timeout_ms": 10_000,
    "reconnect_backoff_max_ms": 1000,
    "receive_message_max_bytes": 2**28,  # a TLS alert, read as a size, is more
}
_BUFFERS = {"receive_buffer_bytes": socket.SO_RCVBUF, "send_buffer_bytes": socket.SO_SNDBUF}
_READ_BYTES = 2**22
_FIRST_CHOICE_MS = 3000  # for a bootstrap broker to answer, while there are others to try


def connect(
    servers: Sequence[str], settings: Settings, stop: threading.Event
) -> tuple[Any, Connections]:
    """Try once to make a KafkaAdminClient, and return it with its connections.

    It raises TransientError if no broker answers, and RnpstreamError if one refuses us.
    """
    known = KafkaAdminClient.DEFAULT_CONFIG
    given = _DEFAULTS | dict(settings.values) | _security_arguments(settings)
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
            if not isinstance(error, TRANSIENT):
                raise
            cause = made[0].failure or error
            if is_refusal(cause):
                doing = f"connecting to {','.join(servers)}"
                raise RnpstreamError(explained(cause, doing)) from None
            reason = str(cause).removeprefix("KafkaConnectionError: ")
            raise errors.KafkaConnectionError(
                f"no broker answers at {','.join(servers)}: {reason}"
            ) from None

    with translating():
        return interruptible(attempt, stop), made[0]


def disconnect(client: Any) -> None:
    with suppress(errors.KafkaError):
        interruptible(client.close, threading.Event(), timeout=0.5)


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
    """Return the future's result, unless a stop or the time-out comes first."""
    began = time.monotonic()
    while not wait([outcome], 0.1).done:
        if stop.is_set():
            raise StoppedError("stopped while waiting for Kafka")
        if timeout is not None and time.monotonic() - began > timeout:
            raise errors.KafkaTimeoutError(f"no answer in {timeout:g} s")
    return outcome.result()


class Connections(KafkaConnectionManager):  # type: ignore[misc]
    """A connection manager that gives up once it has tried each broker, and keeps the cause."""

    def __init__(self, loop: Any, **config: Any) -> None:
        super().__init__(loop, **config)
        self.cluster.config["allow_auto_create_topics"] = False  # the library passes on no setting
        self.loop = loop
        self.failure: Exception | None = None
        self._failed: set[str] = set()

    def submit(self, request: Any, node: int | None, timeout: float) -> Future[Any]:
        """Send a request to a broker, or to any. Any thread may call this."""
        answer: Future[Any] = Future()

        async def exchange() -> None:
            try:
                answer.set_result(await self.send(request, node, timeout * 1000))
            except Exception as error:
                answer.set_exception(error)

        self.call_soon(exchange)
        return answer

    def get_connection(self, node_id: Any, *args: Any, **options: Any) -> Any:
        starting = not self.bootstrapped and self.cluster.is_bootstrap(node_id)
        if starting:
            untried = len(self.cluster.bootstrap_brokers()) - len(self._failed)
            if self.failure and (not untried or is_refusal(self.failure)):
                raise errors.KafkaTimeoutError
            if node_id in self._failed:
                raise errors.NodeNotReadyError(node_id)
            if untried > 1:
                options["timeout_ms"] = _FIRST_CHOICE_MS
        connection = super().get_connection(node_id, *args, **options)
        if starting:
            connection.init_future.add_errback(self._note, node_id)
        return connection

    def _note(self, node_id: str, failure: Exception) -> None:
        self._failed.add(node_id)
        self.failure = failure

    async def _build_transport(self, node: Any, *args: Any, **options: Any) -> Any:
        try:
            transport = await super()._build_transport(node, *args, **options)
        except errors.KafkaConnectionError as error:
            if self.cluster.is_bootstrap(node.node_id) or is_refusal(error):
                raise
            raise UnreachableBrokerError(node.node_id, f"{node.host}:{node.port}", error) from None
        receive, socket = transport._sock_recv, transport._sock

        def data_first() -> tuple[bytes, Exception | None]:
            # A broker refuses a password and hangs up. The library would drop the refusal if it
            # found both in one read. The next read finds the socket closed again.
            data, error = receive()
            return data, None if data else error

        def large_read() -> tuple[bytes, Exception | None]:
            # The library reads 4 kB at a time, and waits for the GIL after each.
            try:
                data = socket.recv(_READ_BYTES)
            except (BlockingIOError, InterruptedError):
                return b"", None
            except OSError as error:
                return b"", errors.KafkaConnectionError(error)
            return data, None if data else errors.KafkaConnectionError("socket disconnected")

        transport._sock_recv = data_first if self.ssl_enabled else large_read
        return transport


def _security_arguments(settings: Settings) -> dict[str, Any]:
    arguments: dict[str, Any] = {}
    if settings.encrypted:
        arguments["ssl_context"] = _tls_context(settings)
    if token := settings.values.get("sasl_oauth_token"):
        extensions = settings.values.get("sasl_oauthbearer_extensions", {})
        arguments["sasl_oauth_token_provider"] = _Token(token, extensions)
    if settings.values.get("sasl_mechanism") == "AWS_MSK_IAM":
        require("botocore", "msk", "--kafka sasl.mechanism=AWS_MSK_IAM")
    return arguments


def _tls_context(settings: Settings) -> ssl.SSLContext:
    """Make a context. The library's own fails on a revocation list, and ignores the ciphers."""
    values = settings.values
    at_fault = "ssl.ca.location"
    try:
        context = ssl.create_default_context(cafile=values.get("ssl_cafile"))
        context.check_hostname = values.get("ssl_check_hostname", True)
        if certificate := values.get("ssl_certfile"):
            at_fault = "ssl.certificate.location, ssl.key.location or ssl.key.password"
            # With no password at all, OpenSSL would ask for one on the terminal.
            password = values.get("ssl_password", "")
            context.load_cert_chain(certificate, values.get("ssl_keyfile"), password)
        if revoked := values.get("ssl_crlfile"):
            at_fault = "ssl.crl.location"
            context.load_verify_locations(revoked)
            context.verify_flags |= ssl.VERIFY_CRL_CHECK_LEAF
        if ciphers := values.get("ssl_ciphers"):
            at_fault = "ssl.cipher.suites"
            context.set_ciphers(ciphers)
    except OSError as error:
        raise UsageError(f"--kafka {at_fault} can't be used: {error}") from None
    return context


class _Token(AbstractTokenProvider):  # type: ignore[misc]
    def __init__(self, source: str, extensions: dict[str, str]) -> None:
        self._source, self._extensions = source, extensions

    def extensions(self) -> dict[str, str]:
        return self._extensions

    def token(self) -> str:
        try:
            return resolved(self._source)
        except ValueError as error:
            raise errors.SaslAuthenticationFailedError(f"sasl.oauth.token {error}") from None
