"""The small records of state format 1. A release may add a field, if it has a default."""

from __future__ import annotations

from typing import Any, Literal

import msgspec

from rnpstream.decoding.options import Reading
from rnpstream.model.options import Retention
from rnpstream.model.records import Alert
from rnpstream.util.times import duration_text


class StoredOptions(msgspec.Struct, frozen=True):
    """The options that the stored events were last read and kept under."""

    fields: dict[str, tuple[str, ...]]  # by flag: those that decide what event a record gives
    group: Literal["time", "record"] | int
    window: int | None
    slide: int | None
    max_history: int | None
    format: str | None = None
    encoding: str | None = None

    @staticmethod
    def of(reading: Reading, retention: Retention) -> StoredOptions:
        group = retention.group
        fields = {
            "--user": [reading.user or "user"],
            "--time": [reading.time or "time"],
            "--item": sorted(reading.items),
            "--where": sorted(reading.where),
            "--time-format": [reading.time_format] if reading.time_format else [],
            "--timezone": [str(reading.timezone)],
            "--group": [duration_text(group)] if isinstance(group, int) else [],
        }
        return StoredOptions(
            {flag: tuple(values) for flag, values in fields.items()},
            group,
            retention.window,
            retention.slide,
            retention.max_history,
            reading.format,
            reading.encoding,
        )

    def retention(self) -> Retention:
        return Retention(
            group=self.group, window=self.window, slide=self.slide, max_history=self.max_history
        )


class HeldRecord(msgspec.Struct, frozen=True):
    """A record that the gap rule has not yet accepted or rejected."""

    events: list[tuple[str, int, list[str]]]  # user, time, items
    place: str
    raw: bytes


class Progress(msgspec.Struct, frozen=True):
    """How far the input has been read. Times are Unix nanoseconds."""

    position: dict[str, Any]
    tally: dict[str, Any]
    watermark: int | None = msgspec.field(name="clock")
    oldest: int | None  # of all events ever read
    newest: dict[str, int]  # of each partition
    held: dict[str, list[HeldRecord]]


class Checkpoint(msgspec.Struct, frozen=True):
    """Where a restart goes on from."""

    options: StoredOptions
    progress: Progress
    detector: dict[str, Any] | None = None
    # Those that Alertmanager or a webhook has yet to get.
    undelivered_alerts: tuple[Alert, ...] = msgspec.field(default=(), name="owed_alerts")


class Manifest(msgspec.Struct):
    """What the tables hold, so that a lost row is noticed, and what they no longer hold."""

    events: int = 0
    patterns: int = 0
    complete_from: int | None = None  # events before this time have been dropped
    history: int | None = None  # all but this many itemsets of a user have been dropped
    trimmed: int = 0  # itemsets that --max-history has dropped, but the disk still holds
