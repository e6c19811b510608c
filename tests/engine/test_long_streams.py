"""Streams too large for the oracle, with the engine's own settings, against the plain algorithm."""

import random

import msgspec
import pytest

from rnpstream.engine.coordinator import Engine
from rnpstream.engine.epoch import EpochInput
from rnpstream.model.events import Events
from rnpstream.model.options import Mining, PatternFilters, Retention
from tests.support import oracle
from tools import reference


def drifting(pick, time):
    """An event of a wide alphabet whose fashions change, with a heavy user, and some late."""
    user = "heavy" if pick.random() < 0.1 else str(pick.randrange(150) + time // 40)
    items = [
        str(int(pick.paretovariate(0.35)) % 90 + time // 900) for _ in range(pick.randint(1, 3))
    ]
    return user, time - pick.choice([0, 0, 0, 1, 300]), items


@pytest.mark.parametrize(
    ("mining", "retention"),
    [
        (Mining(minsup=12, max_length=3, min_users=3), Retention(window=1000, slide=50)),
        (Mining(top=400, max_length=3), Retention(group="record", max_history=300)),
        (Mining(top=900, max_length=2), Retention(window=3000, slide=500)),
    ],
    ids=["window", "top", "pairs"],
)
def test_the_fold_is_exact_all_along(mining, retention):
    pick, engine = random.Random(1), Engine(mining, retention, PatternFilters())
    events, folded = [drifting(pick, time) for time in range(5000)], {}
    limits = {"min_users": mining.min_users, "max_length": mining.max_length}
    for now in range(50, 5001, 50):
        outcome = engine.refresh(EpochInput(Events.of(events[now - 50 : now]), now))
        oracle.fold(msgspec.to_builtins(outcome.changes), folded)
        if now % 1000 == 0:
            held = oracle.sequences_of(
                events[:now], retention.group, outcome.window_start, retention.max_history
            )
            more = reference.mine(held, outcome.minsup - bool(mining.top), **limits)
            assert folded == {p: three for p, three in more.items() if three[0] >= outcome.minsup}
            assert not mining.top or len(folded) <= mining.top < len(more)
