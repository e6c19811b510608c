"""kafka-python's connections, made to say why they fail.

Left alone, the library retries a wrong password or certificate, and then reports a time-out.
"""

from __future__ import annotations

from concurrent.futures import Future
from typing import Any

from kafka import errors

from rnpstream.kafka.failures import UnreachableBrokerError, is_refusal
from rnpstream.kafka.internals import KafkaConnectionManager

_READ_BYTES = 2**22
_FIRST_CHOICE_MS = 3000  # for a bootstrap broker to answer, while there are others to try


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
