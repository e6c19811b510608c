"""The fields and conditions that the options select from an input."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

from rnpstream.decoding.fields import CONTENT, FILE, TOPIC, Field, FieldNames, Path
from rnpstream.decoding.identity import Identities
from rnpstream.decoding.options import Reading
from rnpstream.decoding.rows import Rows
from rnpstream.decoding.times.reader import TimeReader
from rnpstream.decoding.values import tie_breaks
from rnpstream.decoding.where import Condition, parse_condition
from rnpstream.model.events import EVENT_ID, TIE_BREAK, Extra


class Readers(NamedTuple):
    """What an extra column may need to read its values."""

    times: TimeReader
    identities: Identities


class ExtraField(NamedTuple):
    """Says where an extra column of the events comes from.

    `fields` gives, by the name of each column, the field that the options name for it, or None.
    `read` returns that field's value in each row, and fails the rows that it can't use.
    """

    option: str
    fields: Callable[[Reading], Mapping[str, str | None]]
    read: Callable[[Field, Rows, Readers], Extra]


# An entry here is all that decoding needs to read, check and carry a further column.
EXTRAS = [
    ExtraField(
        "--tie-break",
        lambda reading: {TIE_BREAK: reading.tie_break},
        lambda field, rows, readers: tie_breaks(field, rows, readers.times),
    ),
    ExtraField(
        "--event-id",
        lambda reading: {EVENT_ID: None if reading.event_id == CONTENT else reading.event_id},
        lambda field, rows, readers: readers.identities.event_ids(field, rows),
    ),
]


@dataclass(frozen=True, slots=True)
class Selection:
    """The fields and conditions of the options, resolved against an input's names.

    It can be made even if the input lacks some of them; `fits` and `lacking` tell.
    """

    names: FieldNames
    user: Field
    anonymous_id: Field | None
    time: Field
    items: tuple[Field, ...]
    first_only: bool  # of the item fields, a record uses the first that it fills
    conditions: tuple[Condition, ...]
    erase_when: tuple[Condition, ...]
    by: tuple[Condition, ...]
    extras: Mapping[str, tuple[ExtraField, Field]]  # those that the options ask for
    fill_down: Field | None
    by_content: bool  # whether an event's id is the digest of all its record's fields
    also: tuple[str, ...] = ()  # columns to read, though no option names them

    @staticmethod
    def of(reading: Reading, available: Iterable[str]) -> Selection:
        return Selection._resolved(reading, tuple(available))

    @staticmethod
    @lru_cache(maxsize=16)  # the files of a folder mostly have the same names
    def _resolved(reading: Reading, available: tuple[str, ...]) -> Selection:
        names = FieldNames(available, reading.extract)

        def naming(name: str) -> Field:
            return replace(names.field(name), missing=reading.missing)

        return Selection(
            names,
            naming(reading.user or "user"),
            naming(reading.anonymous_id) if reading.anonymous_id else None,
            names.field(reading.time or "time"),
            tuple(map(naming, reading.items or ("items", "item"))),
            not reading.items,
            tuple(parse_condition(text, names) for text in reading.where),
            tuple(parse_condition(text, names, "--erase-when") for text in reading.erase_when),
            tuple(parse_condition(text, names, "--by") for text in reading.by),
            {
                column: (extra, naming(name) if column == EVENT_ID else names.field(name))
                for extra in EXTRAS
                for column, name in extra.fields(reading).items()
                if name
            },
            names.field(reading.fill_down) if reading.fill_down else None,
            reading.event_id == CONTENT,
        )

    @property
    def paths(self) -> list[Path]:
        """The paths that decoding follows, whether or not the input has them."""
        fields = [*self.items, *(field for _, field in self.fields(timed=True))]
        fields += (each.field for each in self.erase_when)
        return [path for field in fields for path in field.paths]

    @property
    def columns(self) -> list[str]:
        return sorted({*self.also, *(path[0] for path in self.paths)})

    @property
    def naming(self) -> tuple[Field, ...]:
        """The fields that can say whom a row belongs to."""
        return (self.user, self.anonymous_id) if self.anonymous_id else (self.user,)

    @property
    def fits(self) -> bool:
        """Whether a record with these names could give an event."""
        return any(map(self.names.has, self.naming)) and any(map(self.names.has, self.items))

    @property
    def only_links(self) -> bool:
        """Whether a record with these names could give a link, but no event."""
        can_link = self.anonymous_id is not None and all(map(self.names.has, self.naming))
        return can_link and not self.fits

    @property
    def has_time(self) -> bool:
        return self.names.has(self.time)

    def fields(self, timed: bool) -> list[tuple[str, Field]]:
        """Return each field that most records should have, with the option that names it."""
        items = self.items
        if self.first_only:
            items = (next(filter(self.names.has, items), items[-1]),)
        return [
            ("--user", self.user),
            *([("--anonymous-id", self.anonymous_id)] if self.anonymous_id else []),
            *([("--time", self.time)] if timed else []),
            *(("--item", item) for item in items),
            *((each.option, each.field) for each in (*self.conditions, *self.by)),
            *((extra.option, field) for extra, field in self.extras.values()),
            *([("--fill-down", self.fill_down)] if self.fill_down else []),
        ]

    def lacking(self, timed: bool, erasures: bool = False) -> list[tuple[str, str]]:
        """Return each wanted column that the input does not have, with the option that names it."""
        rare = [(each.option, each.field) for each in self.erase_when if erasures]
        return [
            (option, column)
            for option, field in (*self.fields(timed), *rare)
            for column in sorted({path[0] for path in field.lacking(self.names.exact)})
        ]


def origins_named(reading: Reading) -> set[str]:
    """Return those of `@topic` and `@file` that the options name."""
    return {TOPIC, FILE}.intersection(Selection.of(reading, (TOPIC, FILE)).columns)
