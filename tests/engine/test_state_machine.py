"""The promise: after any epoch, the folded output is what naive mining gives."""

from contextlib import ExitStack
from dataclasses import asdict, replace
from fractions import Fraction
from functools import partial

import msgspec
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule

from rnpstream.api.keywords import convert
from rnpstream.engine.coordinator import Engine
from rnpstream.engine.epoch import EpochInput
from rnpstream.engine.shard import LocalShards
from rnpstream.model.declaration import build, options_of
from rnpstream.model.events import Events
from rnpstream.model.limits import Limits
from rnpstream.model.options import Mining, PatternFilters, Retention
from rnpstream.model.pattern import Pattern
from tests.support import coding, oracle
from tests.support.tuning import tuned, tunings

users = st.sampled_from("uuuvvwxy")
itemsets = st.lists(st.sampled_from("aaabbbccdef"), min_size=1, max_size=3)
thresholds = st.one_of(
    st.fixed_dictionaries({"minsup": st.integers(1, 6) | st.sampled_from(["50%", "120%"])}),
    st.fixed_dictionaries({"top": st.integers(1, 25)}, optional={"minsup": st.integers(1, 3)}),
    st.fixed_dictionaries({"best": st.integers(1, 12)}, optional={"minsup": st.integers(1, 3)}),
)
caps = st.fixed_dictionaries(
    {"max_patterns": st.sampled_from([60, 60, 8])},
    optional={"min_users": st.integers(1, 3), "max_length": st.integers(1, 4)},
)
filters = st.just(PatternFilters()) | st.builds(
    PatternFilters,
    only=st.sampled_from([None, "closed", "maximal"]),
    min_length=st.sampled_from([1, 1, 2]),
    min_steps=st.sampled_from([1, 1, 2]),
    no_runs=st.booleans(),
    contains=st.sampled_from([(), (), ("b",), ("a", "b")]),
    starts_with=st.sampled_from([(), (), ("a",)]),
    ends_with=st.sampled_from([(), (), ("b",)]),
    min_repeat_users=st.sampled_from([0, 0, 1]),
    min_change=st.sampled_from([Fraction(0), Fraction(1, 2)]),
)
retentions = st.builds(
    lambda group, window, history: Retention(
        group=group, window=window[0], slide=window[1], max_history=history
    ),
    st.sampled_from(["time", "record"]),
    st.sampled_from([(None, None), (12, 1), (6, 4)]),
    st.sampled_from([None, None, 1, 4]),
)


class Stream(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.stack = ExitStack()
        self.events, self.sent, self.now, self.folded = [], 0, 0, {}

    @initialize(
        threshold=thresholds,
        cap=caps,
        limits=st.just({}) | coding.limits,
        tracked=st.lists(coding.patterns.map(tuple), max_size=2, unique=True),
        retention=retentions,
        filters=filters,
        tuning=tunings,
        shards=st.sampled_from([1, 1, 3]),
        timed=st.sampled_from([True, True, False]),
    )
    def start(self, threshold, cap, limits, tracked, retention, filters, tuning, shards, timed):
        self.stack.enter_context(tuned(tuning))
        self.options, self.limits, self.tracked = threshold | cap, limits, tracked
        if "best" in threshold:  # it is exact only below the cap, and the oracle needs a length
            self.options |= {"max_patterns": 10**6, "max_length": cap.get("max_length", 3)}
            filters = replace(filters, only=filters.only and "closed")
        self.retention, self.filters, self.shards = retention, filters, shards
        self.timed = timed or retention.window is not None or bool(limits.keys() - {"max_skip"})
        self.engine = self.new_engine()

    def new_engine(self):
        values = convert(self.options, options_of(Mining))
        mining = build(Mining, values, limits=Limits(**self.limits))
        shards = partial(LocalShards, count=self.shards)
        engine = Engine(mining, self.retention, self.filters, shards)
        engine.track(self.tracked, match_at=2)
        return engine

    @rule(
        events=st.lists(
            st.tuples(users, itemsets, st.sampled_from([0, 0, 1, 1, 1, 3])), min_size=1, max_size=8
        )
    )
    def append(self, events):
        """With no pause, an event grows the itemset before it."""
        for user, items, pause in events:
            self.now += pause
            self.events.append((user, self.now if self.timed else None, items))
        self.refresh()

    @rule(user=users, items=itemsets, delay=st.integers(0, 14))
    def add_late_event(self, user, items, delay):
        self.events.append((user, self.now - delay if self.timed else None, items))

    @rule(pause=st.integers(1, 9))
    def expire(self, pause):
        self.now += pause
        self.refresh()

    @rule(user=users, afterwards=st.lists(itemsets, max_size=3))
    def erase(self, user, afterwards):
        """What the user does afterwards in the same epoch is a new user's."""
        self.refresh()
        self.events = [event for event in self.events if event[0] != user]
        self.sent = len(self.events)
        for items in afterwards:
            self.now += 1
            self.events.append((user, self.now if self.timed else None, items))
        self.refresh(erased=[user])

    @rule(limits=st.none() | coding.limits)
    def restart(self, limits):
        """The limits may change."""
        if limits is not None and self.timed:
            self.limits = limits
        old, self.engine = self.engine, self.new_engine()
        for events in old.sequences.held():
            self.engine.load(EpochInput(events))
        self.engine.restore(old.epoch, [Pattern(p, *three) for p, three in self.folded.items()])

    @rule()
    def refresh(self, erased=()):
        before = dict(self.folded)
        outcome = self.engine.refresh(
            EpochInput(Events.of(self.events[self.sent :]), self.now, erased)
        )
        self.sent = len(self.events)
        oracle.fold(msgspec.to_builtins(outcome.changes), self.folded)

        retention = self.retention
        start = (
            retention.window and (self.now - retention.window) // retention.slide * retention.slide
        )
        sequences = oracle.sequences_of(self.events, retention.group, start, retention.max_history)
        minsup, expected = self.mined(sequences)
        tracked = [Pattern(p, *oracle.counts(p, sequences, **self.limits)) for p in self.tracked]
        assert list(outcome.tracked) == tracked
        exact = {p.itemsets: (p.support, p.users, p.repeat_users) for p in self.engine.patterns()}
        assert (outcome.minsup, outcome.patterns, exact) == (minsup, len(expected), expected)
        assert self.folded == {p: self.told(before.get(p), now) for p, now in expected.items()}
        assert len(outcome.changes) == len({p for p, _ in before.items() ^ self.folded.items()})
        assert sum(held.users for held in outcome.shards) == len(sequences)
        assert sum(held.itemsets for held in outcome.shards) == sum(map(len, sequences))

    def mined(self, sequences):
        options, filters = self.options | self.limits, asdict(self.filters)
        if not (best := options.pop("best", None)):
            minsup, found = oracle.mine(sequences, **options)
            return minsup, oracle.reported(found, **filters)
        floor, found = oracle.mine(
            sequences, **options | {"minsup": max(2, options.get("minsup", 2))}
        )
        found = oracle.best(best, oracle.reported(found, **filters))
        return min(three[0] for three in found.values()) if len(found) == best else floor, found

    def told(self, published, counts):
        held_back = published and abs(counts[0] / published[0] - 1) < self.filters.min_change
        return published if held_back else counts

    def teardown(self):
        self.stack.close()


TestStream = Stream.TestCase
TestStream.settings = settings(max_examples=200, stateful_step_count=16)
