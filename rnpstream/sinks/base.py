"""What every sink does for the daemon."""

from __future__ import annotations

from abc import ABC, abstractmethod

from rnpstream.model.outbox import Outbox
from rnpstream.sinks.view import SinkView


class Sink(ABC):
    """A destination for JSON Lines, which are either epochs or dead letters.

    The daemon calls `open`, then `resume`, and then `send` for each epoch. Any of these may block
    for a long time.
    """

    name: str

    def open(self) -> None:  # noqa: B027
        """Keep out other writers, and finish or abort what the last one left open."""

    @abstractmethod
    def resume(self, outbox: Outbox, sent: bool) -> SinkView | None:
        """Send what is missing here of the outbox. If `sent`, all of it has been sent before.

        An output that holds other epochs than the outbox follows on from returns its view.
        """

    @abstractmethod
    def send(self, lines: bytes) -> None:
        """Return once the lines are as safe as this sink can make them."""

    def close(self) -> None:  # noqa: B027
        """Return soon, even while another thread waits in `send`."""
