"""What every sink does for the daemon."""

from __future__ import annotations

from abc import ABC, abstractmethod

from rnpstream.model.outbox import Outbox
from rnpstream.sinks.view import SinkView


class Sink(ABC):
    """Takes JSON Lines: the epochs, or the dead letters. Its calls may block for long."""

    name: str

    def open(self) -> None:  # noqa: B027
        """Keep out other writers, and settle what the last one left open."""

    @abstractmethod
    def resume(self, outbox: Outbox, sent: bool) -> SinkView | None:
        """Send what is missing here of the outbox. If `sent`, all of it has been sent before.

        An output that holds other epochs than the outbox follows on from returns what it shows.
        """

    @abstractmethod
    def send(self, lines: bytes) -> None:
        """Return once the lines are as safe as this sink can make them."""

    def close(self) -> None:  # noqa: B027
        """Return soon, even while another thread waits in `send`."""
