"""What holds of any `Shards`, in this process or on Ray: they act as one shard does."""

import pickle
import random
from contextlib import closing
from functools import cache, partial

import numpy as np
import pytest

from rnpstream.api.batch import mine_events
from rnpstream.decoding.options import Reading
from rnpstream.decoding.result import Tally
from rnpstream.engine.coordinator import Engine
from rnpstream.engine.epoch import EpochInput
from rnpstream.engine.sequences import Sequences
from rnpstream.engine.shard import LocalShards, ask_all
from rnpstream.model.events import Events
from rnpstream.model.limits import Limits
from rnpstream.model.options import Mining, PatternFilters, Retention
from rnpstream.util.times import DAY
from tests.support import oracle
from tests.support import shard_probes as probes
from tests.support.reading import read_events
from tests.support.shard_inputs import CASES, output_of

KINDS = [("process", 3), pytest.param(("ray", 1), marks=pytest.mark.long), ("ray", 4)]
PATTERNS = [(("0",),), (("0",), ("1",)), (("0", "1"), ("0",)), (("unseen",),)]


@pytest.fixture(scope="module", params=KINDS, ids=lambda kind: f"{kind[0]}-{kind[1]}")
def shards(request):
    where, count = request.param
    if where == "process":
        yield partial(LocalShards, count=count)
    else:
        with request.getfixturevalue("nodes").joined(count) as cluster:
            yield cluster.open


def rows_of(seed, count, users=30, items=8, timed=True):
    """Some come late, and some share a time. Names are awkward on purpose."""
    rng = random.Random(seed)
    names = ["é", "\0", "a\0b", "\ud800", "日本", "\n", *map(str, range(users))]
    weights = [1 / rank for rank in range(1, items + 1)]
    return [
        (
            rng.choice(names),
            at // 2 - rng.choice([0, 0, 0, 20]) if timed else None,
            list(map(str, rng.choices(range(items), weights, k=rng.choice([1, 1, 3])))),
        )
        for at in range(count)
    ]


def test_each_shard_answers_its_own_call_in_order(shards):
    with closing(shards(Retention())) as opened:
        asked = [(at, np.arange(at * 50_000)) for at in range(len(opened))]  # some pass the store
        for (at, array), answer in zip(asked, opened.call(probes.echo, asked), strict=True):
            assert answer[0] == at
            assert np.array_equal(answer[1], array)
            assert all(probes.flags(None, answer[1]))


@pytest.mark.parametrize("size", [3, 500_000])
def test_arrays_arrive_as_the_kernels_were_compiled_for(shards, size):
    with closing(shards(Retention())) as opened:
        assert set(ask_all(opened, probes.flags, np.arange(size))) == {(True, True, True)}


def test_users_are_spread_by_their_names_alone(shards):
    events = Events.of(rows_of(0, 3000, users=400))
    with closing(Sequences(Retention(), shards)) as sequences:
        sequences.apply(events, None)
        held = ask_all(sequences.shards, probes.users)
    for user in ["é", "\0", "\ud800", "7"]:
        with closing(Sequences(Retention(), partial(LocalShards, count=len(held)))) as alone:
            alone.apply(Events.of([(user, 0, ["x"])]), None)
            assert [size.users for size in alone.sizes] == [user in users for users in held]
    assert sorted(user for users in held for user in users) == sorted(set(events.users))
    assert max(map(len, held)) < 1.3 * len(sequences) / len(held)


@pytest.mark.parametrize(
    ("mining", "retention", "items", "timed"),
    [
        (Mining(minsup=12, max_length=3), Retention(window=100, slide=10), 8, True),
        (
            Mining(top=150, max_length=3),
            Retention(group="record", window=150, slide=1, max_history=6),
            60,
            True,
        ),
        (Mining(minsup=6, min_users=4, max_patterns=80), Retention(max_history=5), 50, False),
        (
            Mining(minsup=8, max_length=4, limits=Limits(within=40, max_skip=2)),
            Retention(window=200, slide=7),
            50,
            True,
        ),
    ],
)
def test_every_epoch_of_a_random_stream_is_that_of_one_shard(
    shards, mining, retention, items, timed
):
    rows = rows_of(items, 480, items=items, timed=timed)
    one = Engine(mining, retention, PatternFilters())
    with closing(Engine(mining, retention, PatternFilters(), shards)) as many:
        for first in range(0, len(rows) + 1, 60):  # the last is empty
            events, watermark = Events.of(rows[first : first + 60]), first // 2 + 30
            ours, theirs = (each.refresh(EpochInput(events, watermark)) for each in (many, one))
            assert (ours.changes, ours.minsup) == (theirs.changes, theirs.minsup)
        found = {p.itemsets: (p.support, p.users, p.repeat_users) for p in many.patterns()}
    start = retention.window_start(watermark)
    sequences = oracle.sequences_of(rows, retention.group, start, retention.max_history)
    limits = {name: getattr(mining.limits, name) for name in mining.limits.record()}
    assert found == oracle.rnps(
        sequences, ours.minsup, mining.min_users, mining.max_length, **limits
    )
    assert found


def test_queries_are_answered_as_by_one_shard(shards):
    def answers(sequences):
        sequences.apply(Events.of(rows_of(1, 600)), 20)
        spans = [(None, None), (50, 120), (900, None)]
        measured = [(m.counts.tolist(), *m[1:]) for m in sequences.measure_each(PATTERNS, spans)]
        users, *cells = sequences.supports(PATTERNS, 50, 200)
        table = {(users[row], column, value) for row, column, value in zip(*cells, strict=True)}
        copy = Sequences(Retention())
        for events in sequences.held():
            copy.apply(events, None)
        timelines = [s.occurrences(PATTERNS[1], n) for s in (sequences, copy) for n in (3, None)]
        return measured, sorted(users), table, timelines

    with closing(Sequences(Retention(), shards)) as sequences:
        assert answers(sequences) == answers(Sequences(Retention()))


def test_an_epochs_traffic_does_not_grow_with_what_is_stored(shards):
    def traffic(users):
        stored = [(f"u{user}", time, ["ab"[time]]) for user in range(users) for time in (0, 1)]
        mining, sizes = Mining(minsup=users // 2), []
        with closing(Engine(mining, Retention(), PatternFilters(), shards)) as engine:
            engine.refresh(EpochInput(Events.of(stored), 1))
            call = engine.sequences.shards.call

            def weighed(function, arguments):
                answers = call(function, arguments)
                sizes.append(len(pickle.dumps((arguments, answers))))
                return answers

            engine.sequences.shards.call = weighed
            events = Events.of((f"u{n}", 2, ["a"]) for n in range(50))
            assert engine.refresh(EpochInput(events, 2)).changes
        return sizes

    [small], [large] = traffic(200), traffic(20_000)
    assert large < 1.1 * small


@pytest.fixture(scope="module")
def unsharded(tmp_path_factory):
    return cache(lambda case: output_of(case, tmp_path_factory.mktemp("unsharded"), state=False))


@pytest.mark.parametrize("case", CASES)
def test_the_daemon_writes_the_same_bytes(shards, unsharded, tmp_path, case):
    assert output_of(case, tmp_path, shards, state=False) == unsharded(case)


@pytest.fixture(scope="module")
def retail(data):
    """The chunks of Online Retail, and a function that mines them once and as a stream."""
    files = sorted(map(str, (data / "online-retail").glob("*.csv")))
    reading = Reading(user="CustomerID", time="InvoiceDate", items=("StockCode",))
    events = Events.concat(read_events(files, reading, Tally()))
    month = events.times // (30 * DAY)
    chunks = [events.where(month == number) for number in np.unique(month)]

    def results(shards):
        once = mine_events(chunks, Mining(minsup=300), Retention(), PatternFilters(), shards)
        config = Mining(minsup=60), Retention(window=30 * DAY), PatternFilters()
        with closing(Engine(*config, shards)) as engine:
            epochs = [engine.refresh(EpochInput(each, each.newest())).changes for each in chunks]
            return list(once), engine.patterns(), epochs

    return results, results(None)


@pytest.mark.long
def test_online_retail_gives_the_same_patterns_and_epochs(shards, retail):
    results, unsharded = retail
    once, last, _ = sharded = results(shards)
    assert sharded == unsharded
    assert (len(once), len(last)) == (733, 328)


def test_an_error_in_one_shard_is_raised_as_it_is(shards):
    opened = shards(Retention())
    errors = [(None,)] * (len(opened) - 1) + [(MemoryError("full"),)]
    with closing(opened), pytest.raises(MemoryError, match=r"^full$"):
        opened.call(probes.fail, errors)
