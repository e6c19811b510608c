"""This module defines the small records of the state, and takes erased users out of them.

Their stored field names change only with a migration. A new field has a default.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Collection, Sequence
from typing import Any

import msgspec

from rnpstream.decoding.options import Reading
from rnpstream.decoding.result import Position, Tally
from rnpstream.decoding.table import forgotten
from rnpstream.model.declaration import options_of
from rnpstream.model.events import Events
from rnpstream.model.kinds import Group
from rnpstream.model.limits import NO_LIMITS, Limits
from rnpstream.model.options import Retention
from rnpstream.model.records import Alert, Outbox, lines_of, matches_in
from rnpstream.sources.inputs import InputSpec
from rnpstream.state.encoding import PackedEvents
from rnpstream.util.times import duration_text

# The reading options that a restart may change. Any other decides what events a record gives.
_FREE: tuple[str, ...] = ("format", "encoding", "erase_when", "schema_registry")
_FREE += ("event_id", "dedupe_for", "anonymous_id", "link_for")


Fields = dict[str, tuple[str, ...]]  # by flag: the options that decide what event a record gives


class StoredOptions(msgspec.Struct, frozen=True):
    """The options under which the stored events were last read and kept.

    A restart compares them with its own, and compatibility.py refuses a change that the events
    can't serve.
    """

    fields: Fields
    group: Group
    window: int | None
    slide: int | None
    max_history: int | None
    format: str | None = None
    encoding: str | None = None
    limits: Limits = NO_LIMITS  # for those who read the state; a restart may change them
    inputs: dict[str, Fields] | msgspec.UnsetType = msgspec.UNSET  # by name, with [[input]]

    @staticmethod
    def of(
        reading: Reading,
        retention: Retention,
        limits: Limits = NO_LIMITS,
        inputs: Sequence[InputSpec] = (),
    ) -> StoredOptions:
        own = {each.name: _fixed_options(each.reading, retention.group) for each in inputs}
        return StoredOptions(
            _fixed_options(reading, retention.group),
            retention.group,
            retention.window,
            retention.slide,
            retention.max_history,
            reading.format,
            reading.encoding,
            limits,
            own or msgspec.UNSET,
        )

    def retention(self) -> Retention:
        return Retention(
            group=self.group, window=self.window, slide=self.slide, max_history=self.max_history
        )


def _fixed_options(reading: Reading, group: Group) -> Fields:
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
        packed: Its events.
        time: The newest time among them.
        place: Where it is in the input, for its dead letter.
        raw: Its original bytes, for its dead letter.
        links: The links that were read with it or after it, before its partition's next event. They
            are held too, so as to come in their turn. Each is an id, a user, and whether it is the
            record's own.
    """

    packed: PackedEvents
    time: int
    place: str
    raw: bytes
    links: tuple[tuple[str, str, bool], ...] = ()

    @staticmethod
    def of(events: Events, place: str, raw: bytes) -> HeldRecord:
        time = events.newest()
        assert time is not None
        return HeldRecord(PackedEvents.of(events), time, place, raw)

    @property
    def events(self) -> Events:
        return self.packed.unpacked()


Held = dict[str, list[HeldRecord]]  # by partition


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
    watermark: int | None
    oldest: int | None
    newest: dict[str, int]
    held: Held


class Checkpoint(msgspec.Struct, frozen=True):
    """The point from which a restart goes on. It is saved in one transaction with the events.

    Attributes:
        options: The options under which the events were read and kept.
        progress: How far the input has been read.
        snapshots: By name, what each stateful part could not derive from the events.
        undelivered_alerts: The alerts that Alertmanager or a webhook has yet to get.
    """

    options: StoredOptions
    progress: Progress
    snapshots: dict[str, dict[str, Any]] = {}
    undelivered_alerts: tuple[Alert, ...] = ()


class Manifest(msgspec.Struct):
    """What the tables hold, so that a lost row is noticed, and what they no longer hold.

    Attributes:
        events: The number of stored events.
        links: The number of stored links.
        patterns: The number of patterns in the published set.
        complete_from: The time before which events have been dropped, if any have.
        history: If not None, all but this many itemsets of each user have been dropped.
        trimmed: The number of itemsets that `--max-history` has dropped but the disk still holds.
        unscrubbed: Whether users have been erased whose names may linger in the file's free space.
    """

    events: int = 0
    links: int = 0
    patterns: int = 0
    complete_from: int | None = None
    history: int | None = None
    trimmed: int = 0
    unscrubbed: bool = False


def held_without(held: Held, users: Collection[str]) -> Held:
    """Return the held records less these users' events. A record that loses all is dropped.

    So are all held links, which the caller must have made.
    """
    left: Held = {}
    for stream, records in held.items():
        for record in records:
            others = ~(events := record.events).of_users(users)
            if others.all():
                left.setdefault(stream, []).append(msgspec.structs.replace(record, links=()))
            elif others.any():
                rest = HeldRecord.of(events.where(others), record.place, b"")
                left.setdefault(stream, []).append(rest)
    return left


def progress_without(progress: Progress, users: Collection[str]) -> Progress:
    """Return the progress less all that is these users'. Their held records count as skipped."""
    held, tally = held_without(progress.held, users), Tally.load(progress.tally)
    tally.skip("erased", sum(map(len, progress.held.values())) - sum(map(len, held.values())))
    position = _position_without(progress.position, users)
    return msgspec.structs.replace(progress, position=position, held=held, tally=tally.save())


def _position_without(position: Position, users: Collection[str]) -> Position:
    """Return a position, and those of its inputs and its history, less their decoders' rows."""
    position = dict(position)
    if "decoder" in position:
        position["decoder"] = forgotten(position["decoder"], users)
    if "history" in position:
        position["history"] = _position_without(position["history"], users)
    if inputs := position.get("inputs"):
        position["inputs"] = {name: _position_without(inputs[name], users) for name in inputs}
    return position


def matches_without(lines: bytes, users: Collection[str]) -> bytes:
    return lines_of(match for match in matches_in(lines) if match.user not in users)


def outbox_without(outbox: Outbox, sent: bool, users: Collection[str]) -> Outbox:
    """Return the outbox less the matches and dead letters that name these users."""
    if sent:
        return msgspec.structs.replace(outbox, dead_letters=b"", matches=b"")
    letters = outbox.dead_letters.splitlines(keepends=True)
    return msgspec.structs.replace(
        outbox,
        dead_letters=b"".join(letter for letter in letters if not _may_name(letter, users)),
        matches=matches_without(outbox.matches, users),
    )


def _may_name(letter: bytes, users: Collection[str]) -> bool:
    """Search a dead letter's text, since the user of a rejected record is not known."""
    fields = msgspec.json.decode(letter)
    return any(user in fields["record"] or user in fields["cause"] for user in users)
