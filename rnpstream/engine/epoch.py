"""What goes into an epoch, what comes out of it, and the protocol of the parts in between."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

from rnpstream.model.events import Events
from rnpstream.model.pattern import Pattern
from rnpstream.model.records import Alert, Change, Match

# Under a window, two extra columns give the watermark just before and just after each event was
# read. They let a part decide as if the events had come one at a time. They are never stored.
WATERMARKS = WATERMARK_BEFORE, WATERMARK_AFTER = "watermark_before", "watermark_after"


class Link(NamedTuple):
    """A record's statement that an anonymous id is a user, with the time of that record."""

    anonymous_id: str
    user: str
    time: int | None


@dataclass(frozen=True, slots=True)
class EpochInput:
    """All that one epoch gives to the parts that keep state.

    Attributes:
        events: The new events, in the order in which they were accepted.
        watermark: How far event time has come after them.
        removed: The users who lose all that they had before these events.
        links: The new links. The state keeps them; nothing else reads them.
    """

    events: Events
    watermark: int | None = None
    removed: Sequence[str] = ()
    links: Sequence[Link] = ()

    @staticmethod
    def joined(parts: Sequence[EpochInput]) -> EpochInput:
        """Return the one input that has the effect of these in a row."""
        events, removed = list[Events](), dict[str, None]()
        for part in reversed(parts):
            own = part.events
            events.append(own.where(~own.of_users(removed)) if removed else own)
            removed |= dict.fromkeys(part.removed)
        return replace(
            parts[-1],
            events=Events.concat(reversed(events)),
            removed=list(removed),
            links=[link for part in parts for link in part.links],
        )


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
