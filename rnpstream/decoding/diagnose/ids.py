"""Tells the field that holds an event's own id from those that hold the ids of other things.

The name must suggest it, and the values must bear it out.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from rnpstream.decoding.fields import words_of

# The keys of an event's id, best first. Anything may have one of the general ones.
_SPECIFIC = (
    *("insertid", "messageid", "eventuuid", "eventguid", "eventid", "msgid", "eid"),
    *("idempotencykey", "deduplicationid", "dedupeid", "dedupid"),
)
_GENERAL = ("uuid", "guid", "id")


def key_of(name: str) -> str:
    """Return what `properties.$insert_id`, `insertId` and `MP_INSERT_ID` share: `insertid`."""
    words = words_of(name.rpartition(".")[2])
    return "".join(words[words[:1] == ["mp"] :])  # Mixpanel's exports write mp_ for $


def parent_of(name: str) -> str:
    return name.rpartition(".")[0]


def parents_of(choice: str) -> set[str]:
    """Return the parents of a field, or of each field in a choice such as `{a.b|c}`."""
    return set(map(parent_of, choice.strip("{}").split("|")))


def named(keys: Iterable[str], names: Iterable[str]) -> list[str]:
    """Return the names that have one of the keys: the least nested first, then in the keys' order.

    Of `$user_id` and `user_id`, the first is the tracker's own.
    """
    ranks = {key: rank for rank, key in enumerate(keys)}
    found = (name for name in names if key_of(name) in ranks)
    return sorted(found, key=lambda name: (name.count("."), ranks[key_of(name)], "$" not in name))


def event_id_names(names: Iterable[str], user: str) -> list[str]:
    """Return the names that suggest an event's id, best first.

    One that is nested counts only beside the user's field, and a plain `id` not even there.
    """
    beside = {"", *parents_of(user)}
    found = named(_SPECIFIC + _GENERAL, names)
    return [name for name in found if parent_of(name) in ({""} if is_general(name) else beside)]


def is_general(name: str) -> bool:
    return key_of(name) in _GENERAL


class Sighting(NamedTuple):
    """An event, in a form that compares quickly."""

    user: str
    items: object
    time: int | None


@dataclass(slots=True)
class IdField:
    """A field that may hold the ids of events, and what its values have shown so far.

    A record *repeats* an id if it is a resend by the rule of `--event-id`. It *reuses* one if it is
    plainly another event, as the lines of an order and the clicks of a session are.
    """

    name: str
    dedupe_for: int
    records: int = 0  # that had an id
    distinct: int = 0
    repeats: int = 0
    reuses: int = 0
    example: str = ""  # an id that was repeated
    first: dict[str, Sighting] = field(default_factory=dict)  # by id

    def add(self, value: str, sighting: Sighting) -> None:
        self.records += 1
        if (first := self.first.get(value)) is None:
            self.first[value] = sighting
            self.distinct += 1
        elif first.user != sighting.user:
            self.reuses += 1
        elif first.items != sighting.items:
            # An export may have a line for each item of an event, and those share its time.
            at_once = first.time is not None and first.time == sighting.time
            self.reuses += not at_once or is_general(self.name)
        elif abs((first.time or 0) - (sighting.time or 0)) <= self.dedupe_for:
            self.repeats += 1
            self.example = self.example or value
        else:
            self.reuses += is_general(self.name)

    @property
    def names_events(self) -> bool:
        """Whether the values so far behave as the ids of events do."""
        allowed = self.repeats / 10 if is_general(self.name) else self.records / 50
        return self.reuses <= allowed and self.repeats <= 4 * self.distinct
