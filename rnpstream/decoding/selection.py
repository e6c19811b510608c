"""The fields that the options select from an input."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from rnpstream.decoding.fields import Condition, Field, FieldNames
from rnpstream.decoding.options import Reading


@dataclass(frozen=True, slots=True)
class Selection:
    """The user, time, item and filter fields of the options, resolved against an input's names.

    It can be made even if the input lacks some of them; `fits` and `lacking` tell.
    """

    names: FieldNames
    user: Field
    time: Field
    items: tuple[Field, ...]
    first_only: bool  # of the item fields, a record uses the first that it fills
    conditions: tuple[Condition, ...]

    @staticmethod
    def of(reading: Reading, available: Iterable[str]) -> Selection:
        names = FieldNames(available)
        return Selection(
            names,
            names.field(reading.user or "user"),
            names.field(reading.time or "time"),
            tuple(map(names.field, reading.items or ("items", "item"))),
            not reading.items,
            tuple(map(names.condition, reading.where)),
        )

    @property
    def columns(self) -> list[str]:
        """The columns that decoding needs, whether or not the input has them."""
        fields = (self.user, self.time, *self.items, *(each.field for each in self.conditions))
        return sorted({column for field in fields for column in field.columns})

    @property
    def fits(self) -> bool:
        """Whether a record with these names could give an event."""
        return self.names.has(self.user) and any(map(self.names.has, self.items))

    @property
    def has_time(self) -> bool:
        return self.names.has(self.time)

    def fields(self, timed: bool) -> list[tuple[str, Field]]:
        """Each field that the input should have, with the option that names it."""
        items = self.items
        if self.first_only:
            items = (next(filter(self.names.has, items), items[-1]),)
        return [
            ("--user", self.user),
            *([("--time", self.time)] if timed else []),
            *(("--item", item) for item in items),
            *(("--where", condition.field) for condition in self.conditions),
        ]

    def lacking(self, timed: bool) -> list[tuple[str, str]]:
        """Each wanted column that the input does not have, with the option that names it."""
        return [
            (option, column)
            for option, field in self.fields(timed)
            for column in sorted(field.columns - self.names.exact.keys())
        ]
