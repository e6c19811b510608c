"""Mining once: the engine, for a single epoch."""

from __future__ import annotations

import logging
from collections.abc import Iterable
from contextlib import closing
from typing import Any, cast

from rnpstream.api.frames import Frame, is_frame, read_frame
from rnpstream.api.keywords import convert, documenting, naming_keywords, worded
from rnpstream.api.lists import Lists, encode_lists
from rnpstream.api.results import Patterns
from rnpstream.decoding.options import Reading
from rnpstream.engine.advice import why_short
from rnpstream.engine.coordinator import Engine
from rnpstream.engine.shards import OpenShards
from rnpstream.errors import UsageError
from rnpstream.model.declaration import build, options_of
from rnpstream.model.events import Events
from rnpstream.model.limits import Limits
from rnpstream.model.options import Mining, Reporting, Retention

log = logging.getLogger(__name__)

_FOR_FILES = ("format", "encoding")
_FOR_FRAMES = {"window", "slide", *(option.name for option in options_of(Reading))}
_OPTIONS = [
    option
    for option in options_of(Mining, Limits, Reporting, Retention, Reading)
    if option.name not in _FOR_FILES
]


@documenting(_OPTIONS)
@naming_keywords()
def mine(sequences: Lists | Frame, minsup: int | str | None = None, **options: Any) -> Patterns:
    """Find the repetitive nonoverlapping sequential patterns (RNPs) of some sequences.

    A pattern's support is the number of its nonoverlapping occurrences in all sequences. It is
    an RNP if its support reaches the threshold.

    Args:
        sequences: Lists, or a data frame. Each list is one user's sequence of itemsets, and an
            itemset is a collection of items or one item alone. A frame of pandas, Polars or Arrow
            has a row for each event, and only a frame can have a window, a limit on time or the
            options from `user` on. A duration D is a timedelta, seconds, or text such as "7d".
        {options}

    Returns:
        The patterns, highest support first.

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
    reporting, retention = build(Reporting, values), build(Retention, values)
    needs_time = retention.needs_time(mining.limits)
    if is_frame(sequences):
        events, tally = read_frame(sequences, build(Reading, values), needs_time)
        patterns = mine_events([events], mining, retention, reporting)
        patterns.skipped, patterns.rejected = tally.skips, tally.rejections
        return patterns

    for name in filter(_FOR_FRAMES.__contains__, values):
        raise UsageError(f"{name}= is for a data frame of events, not for lists of itemsets")
    if needs_time:
        raise UsageError(f"{needs_time} needs times, which lists of itemsets lack. Pass a frame")
    engine = Engine(mining, retention, reporting, once=True)
    engine.deliver(encode_lists(cast(Lists, sequences), engine.sequences.items))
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
    """Feed the engine, with the newest time as its watermark."""
    for chunk in events:
        engine.load(chunk, chunk.newest())


def patterns_of(engine: Engine) -> Patterns:
    """Mine what the engine holds. Refuses more than `max_patterns`, and warns of too few."""
    engine.find_rnps(refuse=True)
    for reason in why_short(engine):
        log.warning("%s", worded(reason))
    return Patterns(engine.patterns(), engine.minsup)
