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

    def follow(self) -> None:  # noqa: B027
        """Keep up with what another daemon writes here, so that `resume` will be quick.

        A standby calls this before `open`. It writes nothing, and keeps out no other writer.
        """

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

    def lines_after(self, epoch: int) -> list[bytes]:
        """Return the lines at the end that belong to later epochs, if they can be read back."""
        return []

    def needs_repair(self) -> bool:
        """Say, without waiting, whether `repair` should be called while there is no epoch."""
        return False

    def repair(self) -> None:  # noqa: B027
        """Write again what the destination has lost, if it has lost anything."""

    def close(self) -> None:  # noqa: B027
        """Return soon, even while another thread waits in `send`."""
