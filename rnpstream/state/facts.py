"""This module defines the small records of the state.

Their stored field names never change. A new field has a default, which older states take.
"""

from __future__ import annotations

import dataclasses
from itertools import islice
from typing import Any

import msgspec
import numpy as np

from rnpstream.decoding.options import Reading
from rnpstream.model.declaration import options_of
from rnpstream.model.events import Events
from rnpstream.model.kinds import Group
from rnpstream.model.limits import NO_LIMITS, Limits
from rnpstream.model.options import Retention
from rnpstream.model.records import Alert
from rnpstream.util.times import duration_text

# The reading options that a restart may change. Any other decides what events a record gives.
_FREE = ("format", "encoding", "erase_when", "schema_registry")


class StoredOptions(msgspec.Struct, frozen=True):
    """The options under which the stored events were last read and kept.

    A restart compares them with its own, and fit.py refuses a change that the events can't serve.
    """

    fields: dict[str, tuple[str, ...]]  # by flag: those that decide what event a record gives
    group: Group
    window: int | None
    slide: int | None
    max_history: int | None
    format: str | None = None
    encoding: str | None = None
    limits: Limits = NO_LIMITS  # for those who read the state; a restart may change them

    @staticmethod
    def of(reading: Reading, retention: Retention, limits: Limits = NO_LIMITS) -> StoredOptions:
        return StoredOptions(
            _fixed_options(reading, retention.group),
            retention.group,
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


def _fixed_options(reading: Reading, group: Group) -> dict[str, tuple[str, ...]]:
    """Spell out the reading options that can't change. One that is not used has no values."""
    values: dict[str, Any] = {
        "user": reading.user or "user",
        "time": reading.time or "time",
        "items": tuple(sorted(reading.items)),
        "where": tuple(sorted(reading.where)),
        "missing": tuple(sorted(reading.missing)),
        # Records give the same events under "time" and "record".
        "group": duration_text(group) if isinstance(group, int) else group == "item" and group,
    }
    fields = [field for field in dataclasses.fields(Reading) if "option" in field.metadata]
    spelled = {}
    for field, declared in zip(fields, options_of(Reading, streaming=True), strict=True):
        if not declared.name.startswith(_FREE):
            value = values.get(field.name, getattr(reading, field.name))
            several = value if isinstance(value, tuple) else (value,) if value else ()
            spelled[declared.flag] = tuple("" if one is True else str(one) for one in several)
    return spelled


class HeldRecord(msgspec.Struct, frozen=True):
    """A record that the future-timestamp filter has not yet accepted or rejected.

    Attributes:
        events: The user, the time and the items of each of its events.
        place: Where it is in the input, for its dead letter.
        raw: Its original bytes, for its dead letter.
        ranks: The rank of each event, under `--tie-break`.
    """

    events: list[tuple[str, int, list[str]]]
    place: str
    raw: bytes
    ranks: list[int] | None = None

    @staticmethod
    def of(events: Events, place: str, raw: bytes) -> HeldRecord:
        assert events.times is not None
        items = iter(events.items)
        columns = zip(events.users, events.times.tolist(), events.sizes.tolist(), strict=True)
        rows = [(user, time, list(islice(items, size))) for user, time, size in columns]
        return HeldRecord(rows, place, raw, None if events.ranks is None else events.ranks.tolist())

    def as_events(self) -> Events:
        if self.ranks is None:
            return Events.of(self.events)
        return Events.of(self.events, tie_break=np.array(self.ranks, np.int64))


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
        matched_after: If not None, input is being mined for a second time, and the matches that
            were sent after this epoch are not to be sent again.
    """

    options: StoredOptions
    progress: Progress
    detector: dict[str, Any] | None = None
    undelivered_alerts: tuple[Alert, ...] = msgspec.field(default=(), name="owed_alerts")
    matched_after: int | None = None


class Manifest(msgspec.Struct):
    """What the tables hold, so that a lost row is noticed, and what they no longer hold.

    Attributes:
        events: The number of stored events.
        patterns: The number of patterns in the published set.
        complete_from: The time before which events have been dropped, if any have.
        history: If not None, all but this many itemsets of each user have been dropped.
        trimmed: The number of itemsets that `--max-history` has dropped but the disk still holds.
        unscrubbed: Whether users have been erased whose names may linger in the file's free space.
    """

    events: int = 0
    patterns: int = 0
    complete_from: int | None = None
    history: int | None = None
    trimmed: int = 0
    unscrubbed: bool = False
