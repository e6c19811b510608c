"""kafka-python's connections, made to say why they fail.

Left alone, the library retries a wrong password or certificate, and then reports a time-out.
"""

from __future__ import annotations

from typing import Any

from kafka import errors
from kafka.net.manager import KafkaConnectionManager

from rnpstream.kafka.failures import is_refusal


class Connections(KafkaConnectionManager):  # type: ignore[misc]
    """A connection manager that gives up once it has tried each broker, and keeps the cause."""

    def __init__(self, loop: Any, **config: Any) -> None:
        super().__init__(loop, **config)
        self.loop = loop
        self.failure: Exception | None = None
        self._failed: set[str] = set()

    def get_connection(self, node_id: Any, *args: Any, **options: Any) -> Any:
        starting = not self.bootstrapped and self.cluster.is_bootstrap(node_id)
        if starting and self.failure:
            all_failed = len(self._failed) == len(self.cluster.bootstrap_brokers())
            if all_failed or is_refusal(self.failure):
                raise errors.KafkaTimeoutError
        connection = super().get_connection(node_id, *args, **options)
        if starting:
            connection.init_future.add_errback(self._note, node_id)
        return connection

    def _note(self, node_id: str, failure: Exception) -> None:
        self._failed.add(node_id)
        self.failure = failure

    async def _build_transport(self, *args: Any, **options: Any) -> Any:
        transport = await super()._build_transport(*args, **options)
        receive = transport._sock_recv

        def data_first() -> tuple[bytes, Exception | None]:
            # A broker refuses a password and hangs up. The library would drop the refusal if it
            # found both in one read. The next read finds the socket closed again.
            data, error = receive()
            return data, None if data else error

        transport._sock_recv = data_first
        return transport
