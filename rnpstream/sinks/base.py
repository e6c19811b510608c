"""This module defines what a sink does for the daemon, and the view that its reader has."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, field

import msgspec

from rnpstream.errors import UsageError
from rnpstream.model.pattern import Pattern
from rnpstream.model.records import Alert, Change, Epoch, Outbox, lines_of, pattern_of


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


class Heading(msgspec.Struct, gc=False):
    """The fields by which an output record is told apart."""

    type: str
    id: str = ""


heading = msgspec.json.Decoder(Heading).decode
_change = msgspec.json.Decoder(Change).decode


@dataclass(slots=True)
class SinkView:
    """The patterns, firing alerts and last epoch that a reader has after applying an output."""

    record: Epoch | None = None
    patterns: dict[str, Pattern] = field(default_factory=dict)
    alerts: dict[str, Alert] = field(default_factory=dict)  # those firing

    @property
    def epoch(self) -> int:
        return self.record.epoch if self.record else 0

    def fold(self, lines: Iterable[bytes], output: str) -> None:
        try:
            for line in lines:
                self._apply(line)
        except (msgspec.DecodeError, UnicodeError, RecursionError):
            raise foreign(output) from None

    def _apply(self, line: bytes) -> None:
        kind = heading(line).type
        if kind == "epoch":
            self.record = msgspec.json.decode(line, type=Epoch)
        elif kind == "alert":
            alert = msgspec.json.decode(line, type=Alert)
            self.alerts[alert.id] = alert
            if alert.status == "resolved":
                del self.alerts[alert.id]
        elif (change := _change(line)).type == "removed":
            self.patterns.pop(change.id, None)
        else:
            self.patterns[change.id] = pattern_of(change)

    def catch_up(self, goal: SinkView) -> bytes:
        """Return the lines that turn this into the goal.

        They are the goal's epoch if this is behind it. Else they open the epoch after it.
        """
        behind = self.epoch < goal.epoch
        epoch = goal.epoch if behind else goal.epoch + 1
        gone = sorted(self.patterns.keys() - goal.patterns.keys())
        records: list[object] = [
            Change("removed", epoch, key, self.patterns[key].itemsets) for key in gone
        ]
        for key, new in sorted(goal.patterns.items()):
            if (old := self.patterns.get(key)) != new:
                counts = new.support, new.users, new.repeat_users
                records.append(
                    Change("updated" if old else "added", epoch, key, new.itemsets, *counts)
                )
        if behind:
            alerts = (alert for key, alert in goal.alerts.items() if key not in self.alerts)
            records += [*(msgspec.structs.replace(a, epoch=epoch) for a in alerts), goal.record]
        return lines_of(records)


def foreign(output: str) -> UsageError:
    """Return the error for an output that holds another program's data."""
    return UsageError(
        f"{output} holds something other than rnpstream's output, and was left untouched. "
        "Name another --output, or remove this one"
    )
