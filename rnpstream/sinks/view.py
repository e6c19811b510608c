"""What a reader of an output has by now, and what would bring that reader up to date."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

import msgspec

from rnpstream.errors import UsageError
from rnpstream.model.outbox import lines_of, pattern_of
from rnpstream.model.pattern import Pattern
from rnpstream.model.records import Alert, Change, Epoch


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
        """The lines that turn this into the goal.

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
    return UsageError(
        f"{output} holds something other than rnpstream's output, and was left untouched. "
        "Name another --output, or remove this one"
    )
