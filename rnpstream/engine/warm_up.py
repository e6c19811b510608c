"""Compiling every kernel ahead of use."""

from __future__ import annotations

from functools import partial

from rnpstream.engine.coordinator import Engine
from rnpstream.engine.sequences import Sequences
from rnpstream.engine.shard import Shard
from rnpstream.engine.shards import LocalShards, Shards, ask_all
from rnpstream.model.events import Events
from rnpstream.model.limits import NO_LIMITS, Limits
from rnpstream.model.options import Mining, Reporting, Retention


def warm_up(limits: Limits = NO_LIMITS) -> None:
    """Take a small stream down every path, so that no later epoch waits for the compiler."""
    limits = Limits(max_skip=2) if limits else NO_LIMITS  # all limits share their kernels
    mining = Mining(minsup=2, max_length=3, limits=limits)
    engine = Engine(mining, Retention(window=1000, slide=1), Reporting())
    others = [(str(user), 0, [str(user // 2), "a"]) for user in range(100)]
    bot = [("bot", time, ["a", "b"]) for time in range(300)]
    for events in (others + bot, [("bot", 300, ["a"]), ("0", 300, ["c"]), ("1", 300, ["c"])]):
        engine.refresh(Events.of(events), 300)
    engine.patterns()
    engine.sequences.measure([(("a",),)], 0, 1)
    engine.sequences.occurrences((("b",),))
    engine.sequences.supports([(("a",),)])


def warm_up_shards(shards: Shards, limits: Limits) -> None:
    """Compile the kernels of routing here, and those of mining wherever the shards are."""
    Sequences(Retention(), partial(LocalShards, count=2)).apply(Events.of([("u", 0, ["a"])]), None)
    ask_all(shards, _warm_up_shard, limits)


def _warm_up_shard(shard: Shard, limits: Limits) -> None:
    warm_up(limits)
