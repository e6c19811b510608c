"""This module compiles the kernels ahead of use, so that no epoch waits for the compiler."""

from __future__ import annotations

from functools import partial

from rnpstream.alerts.options import Alerting
from rnpstream.engine.coordinator import Engine
from rnpstream.engine.epoch import EpochInput, EpochOutput
from rnpstream.engine.sequences import Sequences
from rnpstream.engine.shard import LocalShards, Shard, Shards, ask_all
from rnpstream.model.events import Events
from rnpstream.model.limits import NO_LIMITS, Limits
from rnpstream.model.options import Mining, PatternFilters, Retention
from rnpstream.util.times import SECOND


def warm_up_daemon() -> None:
    """Compile the kernels of mining with and without limits, of alerts, and of reading Kafka.

    The image's build runs this.
    """
    from rnpstream.kafka.wire.batches import warm_up_unpack

    warm_up_engine()
    warm_up_engine(Limits(max_skip=0))
    warm_up_alerts()
    warm_up_unpack()


def warm_up_engine(limits: Limits = NO_LIMITS) -> None:
    """Take a small stream down every path, so that no later epoch waits for the compiler."""
    limits = Limits(max_skip=2) if limits else NO_LIMITS  # all limits share their kernels
    mining = Mining(minsup=2, max_length=3, limits=limits)
    engine = Engine(mining, Retention(window=1000, slide=1), PatternFilters())
    engine.track([(("a",), ("b",))], match_at=2)
    others = [(str(user), 0, [str(user // 2), "a"]) for user in range(100)]
    bot = [("bot", time, ["a", "b"]) for time in range(300)]
    for events in (others + bot, [("bot", 300, ["a"]), ("0", 300, ["c"]), ("1", 300, ["c"])]):
        engine.refresh(EpochInput(Events.of(events), 300))
    engine.refresh(EpochInput(Events.of([("0", 1001, ["b"])]), 1001))  # the window moves
    engine.patterns()
    engine.sequences.measure([(("a",),)], 0, 1)
    engine.sequences.occurrences((("b",),))
    engine.sequences.supports([(("a",),)])


def warm_up_shards(shards: Shards, limits: Limits) -> None:
    """Compile the kernels of routing here, and those of mining wherever the shards are."""
    Sequences(Retention(), partial(LocalShards, count=2)).apply(Events.of([("u", 0, ["a"])]), None)
    ask_all(shards, _warm_up_shard, limits)


def _warm_up_shard(shard: Shard, limits: Limits) -> None:
    warm_up_engine(limits)


def warm_up_alerts() -> int:
    """Raise one small alert, so that the first real one does not wait for the compiler.

    Returns the number of alert records that it made.
    """
    from rnpstream.alerts.detector import Detector  # it imports SciPy, which takes a while

    usual = [(str(time), time * SECOND // 8, ["a"]) for time in range(640)]
    loop = [
        (str(user), (72 + at) * SECOND, ["bc"[at % 2]]) for user in range(30) for at in range(4)
    ]
    detector = Detector(Alerting(), Retention(window=8 * SECOND), silent=True)
    detector.step(EpochInput(Events.of(usual + loop), 80 * SECOND), output := EpochOutput(1))
    return len(output.alerts)
