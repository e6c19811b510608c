"""This module defines the library's `mine`, which runs the engine for a single epoch."""

from __future__ import annotations

import logging
from collections.abc import Iterable
from contextlib import closing
from typing import Any

from rnpstream.analysis.dataset import Dataset
from rnpstream.analysis.options import PLAIN_LISTING, Listing, Progress, no_progress
from rnpstream.analysis.statistics import statistics
from rnpstream.api.inputs import INPUT_OPTIONS, Argument, Input
from rnpstream.api.keywords import convert, documenting, naming_keywords, worded
from rnpstream.api.results import Patterns
from rnpstream.engine.advice import why_short
from rnpstream.engine.coordinator import Engine
from rnpstream.engine.epoch import EpochInput
from rnpstream.engine.shard import OpenShards
from rnpstream.mining.parallel import overlapped
from rnpstream.model.declaration import build, options_of
from rnpstream.model.events import Events
from rnpstream.model.limits import Limits
from rnpstream.model.options import Mining, PatternFilters, Retention
from rnpstream.util.arrow import release_memory

log = logging.getLogger(__name__)

_OPTIONS = [*options_of(Mining, PatternFilters, Listing), *INPUT_OPTIONS]


@documenting(_OPTIONS)
@naming_keywords()
def mine(sequences: Input, minsup: int | str | None = None, **options: Any) -> Patterns:
    """Find the repetitive nonoverlapping sequential patterns (RNPs) of some sequences.

    A pattern's support is the number of its nonoverlapping occurrences in all sequences. It is
    an RNP if its support reaches the threshold.

    Args:
        sequences: Lists, a data frame, or the path of a file or a list of paths. Each list is one
            user's sequence of itemsets, and an itemset is a collection of items or one item alone.
            A frame of pandas, Polars or Arrow has a row for each event. Lists can't have a window,
            a limit on time or the options from `user` on. A duration D is a timedelta, seconds,
            or text such as "7d".
        {options}

    Returns:
        The patterns, highest support first. With `stats`, each is a `PatternStats`.

    Raises:
        UsageError: An option is wrong, or nothing in the input is usable.
        TooManyPatternsError: The threshold leaves more than `max_patterns` patterns.

    Example:
        >>> import rnpstream
        >>> visits = [["cart", "error", "cart", "error"], ["cart", "error", "pay"]]
        >>> rnpstream.mine(visits, minsup=3, min_length=2)
        support  users  repeat_users  pattern
              3      2             1  [cart][error]
        1 pattern at minsup 3
    """
    values = convert({"minsup": minsup, **options}, _OPTIONS)
    mining = build(Mining, values, limits=build(Limits, values))
    filters, retention = build(PatternFilters, values), build(Retention, values)
    argument = Argument(sequences, values, retention.needs_time(mining.limits))
    listing = build(Listing, values)
    if argument.is_lists:
        engine = Engine(mining, retention, filters, once=True)
        engine.deliver(argument.encoded(engine.sequences.items))
        return patterns_of(engine, listing)
    patterns = mine_events(argument.events(), mining, retention, filters, listing=listing)
    assert argument.tally is not None
    patterns.skipped, patterns.rejected = argument.tally.skips, argument.tally.rejections
    return patterns


def mine_events(
    events: Iterable[Events],
    mining: Mining,
    retention: Retention,
    filters: PatternFilters,
    shards: OpenShards | None = None,
    listing: Listing = PLAIN_LISTING,
) -> Patterns:
    with closing(Engine(mining, retention, filters, shards, once=True)) as engine:
        load_events(engine, events)
        return patterns_of(engine, listing)


def load_events(engine: Engine, events: Iterable[Events]) -> None:
    """Feed the engine, with the newest time as its watermark."""
    overlapped(events, lambda chunk: engine.load(EpochInput(chunk, chunk.newest())))
    release_memory()


def patterns_of(
    engine: Engine, listing: Listing = PLAIN_LISTING, progress: Progress = no_progress
) -> Patterns:
    """Mine what the engine holds. Refuses more than `max_patterns`, and warns of too few."""
    progress("Mining", 0, None)
    engine.find_rnps(refuse=True)
    for reason in why_short(engine):
        log.warning("%s", worded(reason))
    patterns = engine.patterns()
    if listing.needs_statistics:
        itemsets = [pattern.itemsets for pattern in patterns]
        patterns = list(statistics(Dataset.of(engine.sequences), itemsets, progress))
    return Patterns(listing.ordered(patterns), engine.minsup, stats=listing.needs_statistics)
