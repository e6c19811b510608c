"""This module defines the small records of state format 1.

Their stored field names never change. A release may add a field if it has a default.
"""

from __future__ import annotations

from typing import Any, Literal

import msgspec

from rnpstream.decoding.options import Reading
from rnpstream.model.limits import NO_LIMITS, Limits
from rnpstream.model.options import Retention
from rnpstream.model.records import Alert
from rnpstream.util.times import duration_text


class StoredOptions(msgspec.Struct, frozen=True):
    """The options under which the stored events were last read and kept.

    A restart compares them with its own, and fit.py refuses a change that the events can't serve.
    """

    fields: dict[str, tuple[str, ...]]  # by flag: those that decide what event a record gives
    group: Literal["time", "record"] | int
    window: int | None
    slide: int | None
    max_history: int | None
    format: str | None = None
    encoding: str | None = None
    limits: Limits = NO_LIMITS  # for those who read the state; a restart may change them

    @staticmethod
    def of(reading: Reading, retention: Retention, limits: Limits = NO_LIMITS) -> StoredOptions:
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
            limits,
        )

    def retention(self) -> Retention:
        return Retention(
            group=self.group, window=self.window, slide=self.slide, max_history=self.max_history
        )


class HeldRecord(msgspec.Struct, frozen=True):
    """A record that the future-timestamp filter has not yet accepted or rejected.

    Attributes:
        events: The user, the time and the items of each of its events.
        place: Where it is in the input, for its dead letter.
        raw: Its original bytes, for its dead letter.
    """

    events: list[tuple[str, int, list[str]]]
    place: str
    raw: bytes


class Progress(msgspec.Struct, frozen=True):
    """How far the input has been read. A restart from it loses and repeats no record.

    Times are Unix nanoseconds.

    Attributes:
        position: The source's position, just past the last record read.
        tally: The saved form of the `Tally`, which says what became of the records.
        watermark: The watermark, or None if it has not yet moved.
        oldest: The oldest time of any accepted event, even one that has expired since.
        newest: The newest accepted time of each partition.
        held: The records of each partition that the future-timestamp filter holds.
    """

    position: dict[str, Any]
    tally: dict[str, Any]
    watermark: int | None = msgspec.field(name="clock")
    oldest: int | None
    newest: dict[str, int]
    held: dict[str, list[HeldRecord]]


class Checkpoint(msgspec.Struct, frozen=True):
    """The point from which a restart goes on. It is saved in one transaction with the events.

    Attributes:
        options: The options under which the events were read and kept.
        progress: How far the input has been read.
        detector: The alert detector's own state, or None without `--alerts`.
        undelivered_alerts: The alerts that Alertmanager or a webhook has yet to get.
    """

    options: StoredOptions
    progress: Progress
    detector: dict[str, Any] | None = None
    # Those that Alertmanager or a webhook has yet to get.
    undelivered_alerts: tuple[Alert, ...] = msgspec.field(default=(), name="owed_alerts")


class Manifest(msgspec.Struct):
    """What the tables hold, so that a lost row is noticed, and what they no longer hold.

    Attributes:
        events: The number of stored events.
        patterns: The number of patterns in the published set.
        complete_from: The time before which events have been dropped, if any have.
        history: If not None, all but this many itemsets of each user have been dropped.
        trimmed: The number of itemsets that `--max-history` has dropped but the disk still holds.
    """

    events: int = 0
    patterns: int = 0
    complete_from: int | None = None
    history: int | None = None
    trimmed: int = 0
