"""What goes into an epoch, what comes out of it, and the protocol of the parts in between."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate, pairwise
from typing import Any, NamedTuple, Protocol

import numpy as np

from rnpstream.model.events import Events
from rnpstream.model.pattern import Pattern
from rnpstream.model.records import Alert, Change, Match
from rnpstream.model.texts import among, joined, selected
from rnpstream.util.arrays import Bools, Ints
from rnpstream.util.times import EARLIEST

# Under a window, two extra columns give the watermark just before and just after each event was
# read. They let a part decide as if the events had come one at a time. They are never stored.
WATERMARKS = WATERMARK_BEFORE, WATERMARK_AFTER = "watermark_before", "watermark_after"


class Links(NamedTuple):
    """Links of anonymous ids to users, in columns, in the order in which they came.

    Attributes:
        places: How many of the input's events came before each.
        has_event: Whether the event at that place is of the link's own record.
    """

    anonymous_ids: Sequence[str]
    users: Sequence[str]
    places: Ints
    has_event: Bools

    @staticmethod
    def concat(parts: Iterable[Links]) -> Links:
        filled = [part for part in parts if len(part.places)]
        if len(filled) < 2:
            return filled[0] if filled else NO_LINKS
        ids, users, places, has_event = zip(*filled, strict=True)
        return Links(joined(ids), joined(users), np.concatenate(places), np.concatenate(has_event))

    def where(self, keep: Bools) -> Links:
        ids, users, places, has_event = self
        return Links(selected(ids, keep), selected(users, keep), places[keep], has_event[keep])

    def between(self, start: int, stop: int) -> Links:
        numbers = np.arange(len(self.places))
        return self.where((start <= numbers) & (numbers < stop))

    def without(self, names: Collection[str]) -> Links:
        """Return those of which neither end has one of the names."""
        return self.where(~(among(self.anonymous_ids, names) | among(self.users, names)))

    def shifted(self, events: int) -> Links:
        return self._replace(places=self.places + events)


NO_LINKS = Links((), (), np.zeros(0, np.int64), np.zeros(0, np.bool_))


@dataclass(frozen=True, slots=True)
class EpochInput:
    """All that one epoch gives to the parts that keep state.

    Attributes:
        events: The new events, in the order in which they were accepted. Each is under the user
            that it had at that moment.
        watermark: How far event time has come after them.
        removed: The users and anonymous ids that lose all that they had before these events.
        links: The new links, by which the earlier events of an id become its user's.
        active_links: The links, new or not, whose user has now had an event since the link.
    """

    events: Events
    watermark: int | None = None
    removed: Sequence[str] = ()
    links: Links = NO_LINKS
    active_links: Links = NO_LINKS

    @staticmethod
    def joined(parts: Sequence[EpochInput]) -> EpochInput:
        """Return the one input that has the effect of these in a row."""
        left, removed = list[EpochInput](), dict[str, None]()
        for part in reversed(parts):
            left.insert(0, part._without(removed.keys()) if removed else part)
            removed |= dict.fromkeys(part.removed)
        starts = list(zip(left, accumulate((len(x.events) for x in left), initial=0), strict=False))
        return EpochInput(
            Events.concat(part.events for part in left),
            parts[-1].watermark,
            list(removed),
            Links.concat(part.links.shifted(start) for part, start in starts),
            Links.concat(part.active_links.shifted(start) for part, start in starts),
        )

    def where(self, keep: Bools) -> EpochInput:
        """Return the input with only the events that `keep` marks."""
        places = np.append(0, np.cumsum(keep))
        links, active = (
            x._replace(places=places[x.places]) for x in (self.links, self.active_links)
        )
        return EpochInput(self.events.where(keep), self.watermark, self.removed, links, active)

    def cut(self, places: Sequence[int], links: Sequence[int] = ()) -> Iterator[EpochInput]:
        """Yield the inputs that have the effect of this one, if it is cut before these events.

        A link at a cut goes after it, unless `links` says before which link each cut is.
        """
        if not places:
            yield self
            return
        events, before = self.events, self.events.numbers(WATERMARK_BEFORE)
        ends = [*places, len(events) + 1]
        link_ends = (
            [*links, len(self.links.places)] if links else self.links.places.searchsorted(ends)
        )
        bounds = zip(ends, link_ends, self.active_links.places.searchsorted(ends), strict=True)
        for (start, link, active), (end, link_end, active_end) in pairwise([(0, 0, 0), *bounds]):
            watermark = self.watermark if end >= len(events) else None
            if before is not None and end < len(events) and before[end] >= EARLIEST:
                watermark = int(before[end])
            yield EpochInput(
                events.between(start, min(end, len(events))),
                watermark,
                self.removed if (start, link) == (0, 0) else (),
                self.links.between(link, link_end).shifted(-start),
                self.active_links.between(active, active_end).shifted(-start),
            )

    def _without(self, names: Collection[str]) -> EpochInput:
        links, active = self.links.without(names), self.active_links.without(names)
        return replace(self, links=links, active_links=active).where(~self.events.of_users(names))


@dataclass(slots=True)
class Work:
    """The work that one epoch took."""

    affected_sequences: int = 0  # changed by new events or by expiry
    backfilled_sequences: int = 0  # read again, for new candidates or for a bound
    candidates_counted: int = 0
    rounds: int = 0  # calls to each shard
    trimmed_itemsets: int = 0  # dropped by max_history
    late_events: int = 0  # older than all of a full history


@dataclass(frozen=True, slots=True)
class ShardSize:
    """How much one shard holds."""

    users: int
    itemsets: int
    bytes: int  # in its arrays


@dataclass(frozen=True, slots=True)
class Outcome:
    """The result of one epoch in the engine: the changes, and the figures that describe it."""

    epoch: int
    changes: list[Change]  # removed, added, then updated; in an order that the data alone decides
    patterns: int  # how many are reported now
    minsup: int
    guarded: bool  # max_patterns has raised minsup
    watermark: int | None
    window_start: int | None
    work: Work
    shards: list[ShardSize]
    items: int  # distinct, in the window
    border_size: int  # the size of the frequent set and its negative border
    tracked: Sequence[Pattern] = ()  # with their counts, in the order given
    matches: Sequence[Match] = ()


@dataclass(slots=True)
class EpochOutput:
    """What the parts have made of one epoch so far. Each sees what those before it have added."""

    number: int
    outcome: Outcome | None = None
    matches: list[Match] = field(default_factory=list)
    alerts: list[Alert] = field(default_factory=list)


class Stateful(Protocol):
    """A part of the daemon that remembers something from one epoch to the next.

    The state stores only what arrived, and each part's snapshot. After a restart, a part is made
    from its snapshot, and derives the rest as it loads the stored events.
    """

    def load(self, given: EpochInput) -> None:
        """Take input whose epochs have been published already, and report nothing of it."""

    def step(self, given: EpochInput, output: EpochOutput) -> None:
        """Take an epoch's input, and add to the output what follows from it."""

    def snapshot(self) -> dict[str, Any] | None:
        """Return as plain JSON what `load` could not derive, or None. It names no user."""
