"""Mining once: the engine, for a single epoch."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import closing
from typing import Unpack

from rnpstream.engine.coordinator import Engine
from rnpstream.engine.shards import OpenShards
from rnpstream.events import Events
from rnpstream.keywords import Keywords, options_of
from rnpstream.lists import Lists, parcel_of
from rnpstream.options import Mining, Reporting, Retention
from rnpstream.results import Patterns


def mine(
    sequences: Lists, minsup: int | str | None = None, **options: Unpack[Keywords]
) -> Patterns:
    """The RNPs of some sequences, highest support first.

    A sequence is a list of itemsets, and an itemset is a collection of items or one item alone.
    `minsup` is a count, or a share of the sequences such as "2%".
    """
    mining, reporting = options_of(minsup, options)
    engine = Engine(mining, Retention(), reporting, once=True)
    engine.deliver(parcel_of(sequences, engine.sequences.items))
    return patterns_of(engine)


def mine_events(
    events: Iterable[Events],
    mining: Mining,
    retention: Retention,
    reporting: Reporting,
    shards: OpenShards | None = None,
) -> Patterns:
    with closing(Engine(mining, retention, reporting, shards, once=True)) as engine:
        load_events(engine, events)
        return patterns_of(engine)


def load_events(engine: Engine, events: Iterable[Events]) -> None:
    """Feed the engine, with the newest time as its clock."""
    for chunk in events:
        engine.load(chunk, chunk.newest())


def patterns_of(engine: Engine) -> Patterns:
    """Mine what the engine holds. Refuses more than `max_patterns`."""
    engine.settle(refuse=True)
    return Patterns(engine.patterns(), engine.minsup)
