"""Mining once: the engine, for a single epoch."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import closing
from typing import Any, Unpack, cast

from rnpstream.engine.coordinator import Engine
from rnpstream.engine.shards import OpenShards
from rnpstream.errors import UsageError
from rnpstream.events import Events
from rnpstream.frames import Frame, is_frame, read_frame
from rnpstream.keywords import (
    FrameKeywords,
    MineKeywords,
    check_names,
    options_of,
    reading_of,
    retention_of,
)
from rnpstream.lists import Lists, parcel_of
from rnpstream.options import Mining, Reporting, Retention
from rnpstream.results import Patterns


def mine(
    sequences: Lists | Frame, minsup: int | str | None = None, **options: Unpack[MineKeywords]
) -> Patterns:
    """The RNPs of some sequences, or of a data frame of events, highest support first.

    A sequence is a list of itemsets, and an itemset is a collection of items or one item alone.
    A pandas or Polars frame has a row for each event; `user`, `time` and `item` name its columns.
    `minsup` is a count, or a share of the sequences such as "2%". The other options mean what the
    flags of `rnpstream mine` mean.
    """
    check_names(options, MineKeywords.__annotations__)
    mining, reporting = options_of(minsup, options)
    given = cast(dict[str, Any], options).get
    retention = retention_of(given("group"), given("window"), given("slide"), given("max_history"))
    if is_frame(sequences):
        events, tally = read_frame(sequences, reading_of(options, retention.group), retention)
        patterns = mine_events([events], mining, retention, reporting)
        patterns.skipped, patterns.rejected = tally.skips, tally.rejections
        return patterns

    for name, value in options.items():
        if name in FrameKeywords.__annotations__ and value is not None:
            raise UsageError(f"{name}= is for a data frame of events, not for lists of itemsets")
    engine = Engine(mining, retention, reporting, once=True)
    engine.deliver(parcel_of(cast(Lists, sequences), engine.sequences.items))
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
