"""What the engine tells of an epoch."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from rnpstream.model.pattern import Itemsets, Pattern
from rnpstream.model.records import Change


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


class UserMatch(NamedTuple):
    """A user whose support of a tracked pattern has just reached the level that makes a match."""

    itemsets: Itemsets
    user: str
    support: int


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
    matches: Sequence[UserMatch] = ()
