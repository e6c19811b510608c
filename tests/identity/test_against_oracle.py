"""Resends and links, against an oracle that cleans the input and mines it from scratch."""

from collections import Counter
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import count

import pyarrow as pa
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import rnpstream
from rnpstream.daemon.config import DaemonConfig
from rnpstream.daemon.parts import Step
from rnpstream.decoding.options import Reading
from rnpstream.engine.shard import LocalShards
from rnpstream.model.limits import Limits
from rnpstream.model.options import Mining, Retention
from tests.support import oracle
from tests.support.daemon import CrashError, Witness, read, run, write
from tests.support.identity import SECOND, Cleaner, streams
from tests.support.tuning import tuned

TRACKED = ((("a",), ("b",)), (("a",),))
LIMITS = [{}, {}, {"max_skip": 0}, {"max_gap": 2 * SECOND}, {"session_gap": SECOND}]
SMALL = {
    "rnpstream.identity.resends.LEAST_SLOTS": 4,
    "rnpstream.engine.relinking.LEAST_PURGED": 2,
    "rnpstream.engine.interner.MANY_TEXTS": 3,
    "rnpstream.state.store._WORTH_COMPACTING": 1,
}


@st.composite
def configs(draw, timed=True, limits=LIMITS, histories=(None, None, 3)):
    group = draw(st.sampled_from(["time", "record"]))
    window, slide = draw(st.sampled_from([(None, None), (10, 1), (6, 4)] if timed else [(None, 0)]))
    retention = Retention(
        group=group,
        window=window and window * SECOND,
        slide=window and slide * SECOND,
        max_history=draw(st.sampled_from(histories)),
    )
    reading = Reading(group=group, event_id="id", anonymous_id="anon", erase_when=("erase=yes",))
    return DaemonConfig(
        mining=Mining(minsup=2, max_length=3, limits=Limits(**draw(st.sampled_from(limits)))),
        retention=retention,
        reading=replace(reading, dedupe_for=draw(st.sampled_from([0, 3, 1000])) * SECOND),
        batch=draw(st.sampled_from([1, 2, 5, 9, 100])),
        gap_records=1,
        track=TRACKED,
        match_at=draw(st.integers(1, 2)),
        shards=partial(LocalShards, count=draw(st.sampled_from([1, 2]))),
    )


def limits_of(config):
    return {name: getattr(config.mining.limits, name) for name in config.mining.limits.record()}


def assert_exact_at_every_epoch(published, records, config):
    cleaner, folded, taken = Cleaner(config.retention, config.reading.dedupe_for), {}, 0
    for line in published:
        if line["type"] != "epoch":
            oracle.fold([line], folded)
            continue
        for record in records[taken : line["records"]]:
            cleaner.take(record)
        taken, sequences = line["records"], list(cleaner.sequences().values())
        assert folded == oracle.rnps(sequences, 2, max_length=3, **limits_of(config))
    assert taken == len(records)
    return cleaner


def expected_matches(records, config):
    cleaner, before = Cleaner(config.retention, config.reading.dedupe_for), {}
    for n, record in enumerate(records):
        cleaner.take(record)
        now = {
            (pattern, user): oracle.support(pattern, sequence, **limits_of(config))
            for user, sequence in cleaner.sequences().items()
            for pattern in config.track
        }
        for key, support in now.items():
            if before.get(key, 0) < config.match_at <= support:
                yield n // config.batch + 1, *key
        before = now


def matches_in(path):
    return Counter((m["epoch"], tuple(map(tuple, m["pattern"])), m["user"]) for m in read(path))


def run_with_kills(folder, records, config, kills):
    """Each kill is a step of a commit, and how many commits come before it."""
    source = write(folder / "in.jsonl", records)

    def kill_at(step, commits):
        passes = count()

        def passed(reached, _):
            if reached == step and next(passes) == commits:
                raise CrashError

        return passed

    options = {"state": folder / "state" if kills else None, "matches": folder / "matches"}
    for kill in [*kills, (None, 0)]:
        with suppress(CrashError):
            tally = run(source, config, folder / "out", passed=kill_at(*kill), **options)
    return tally


KILLS = st.lists(
    st.tuples(st.sampled_from([Step.ENCODE, Step.SAVE, Step.OUTPUT]), st.integers(0, 3)), max_size=3
)
# An id may be spelt like a user, and so be linked to itself or be the user of another link.
ALIKE = partial(streams, users="UUVx", ids="xxyU")


@settings(max_examples=150)
@given(st.data(), KILLS, st.sampled_from(["apart", "apart", "alike", "untimed"]), st.booleans())
def test_every_epoch_and_match_is_that_of_the_cleaned_input(
    tmp_path_factory, data, kills, kind, small
):
    if kind == "alike":  # what is left of a split sequence is not promised a match or a history
        records, config = data.draw(ALIKE()), data.draw(configs(True, [{}], [None]))
    elif kind == "untimed":
        records, config = (
            data.draw(streams(timed=False)),
            data.draw(configs(False, LIMITS[:3])),
        )
    else:
        records, config = data.draw(streams()), data.draw(configs())
    folder = tmp_path_factory.mktemp("run")
    with tuned(SMALL if small else {}):
        tally = run_with_kills(folder, records, config, kills)
    cleaner = assert_exact_at_every_epoch(read(folder / "out"), records, config)
    assert matches_in(folder / "matches") == Counter(expected_matches(records, config))
    assert tally.links == cleaner.fates["links"]
    if not config.retention.window:
        assert tally.skips["duplicate"] == cleaner.fates["duplicate"]


@settings(max_examples=80)
@given(streams(), configs(histories=[None]), KILLS, st.sampled_from([0, 12, 16]))
def test_held_records_keep_their_turn(tmp_path_factory, records, config, kills, pause):
    """The first records are held, as are those after a long pause, and the links among them."""
    config = replace(config, gap_records=4, retention=Retention(window=1000 * SECOND))
    config = replace(config, reading=replace(config.reading, group="time", link_for=2000 * SECOND))
    later = [
        r | {"time": r["time"] + 1500, "id": r["id"] and r["id"] + "'"} for r in records[pause:]
    ]
    resent = [r for r in records[:pause] if r["id"]][-1:]
    end = [records[-1] | {"time": records[-1]["time"] + 1500, "id": None}] * 4
    records = [*records[:pause], *later[:2], *resent, *later[2:], *end]
    assume(sum(bool(r["items"]) for r in records[:pause]) >= 8 or not pause)
    run_with_kills(folder := tmp_path_factory.mktemp("run"), records, config, kills)
    published = read(folder / "out")
    whole = [r for r in published if r["type"] != "epoch" or r is published[-1]]
    assert_exact_at_every_epoch(whole, records, config)
    expected = Counter(match[1:] for match in expected_matches(records, config))
    assert Counter(match[1:] for match in matches_in(folder / "matches").elements()) == expected


@settings(max_examples=80)
@given(streams(erasures=True) | ALIKE(erasures=True), configs(histories=[None]), KILLS)
def test_an_erasure_follows_the_links(tmp_path_factory, records, config, kills):
    folder = tmp_path_factory.mktemp("run")
    run_with_kills(folder, records, config, kills)
    assert_exact_at_every_epoch(read(folder / "out"), records, config)


@settings(max_examples=60)
@given(st.data(), st.booleans())
def test_the_library_gives_the_same_from_a_frame_and_from_a_state(tmp_path_factory, data, timed):
    records = data.draw(streams(timed=timed) | ALIKE(timed=timed))
    config = data.draw(configs(timed, [{}], [None]))
    retention, dedupe_for = config.retention, config.reading.dedupe_for
    options = {"event_id": "id", "anonymous_id": "anon", "dedupe_for": dedupe_for // SECOND}
    options |= {"group": retention.group}
    if retention.window:
        options |= {"window": retention.window // SECOND, "slide": retention.slide // SECOND}
    folder = tmp_path_factory.mktemp("run")
    run(write(folder / "in.jsonl", records), config, state=folder / "state", observers=[Witness()])
    for is_state in False, True:
        cleaner = Cleaner(retention, dedupe_for, drops_late=is_state)
        for record in records:
            cleaner.take(record)
        if is_state:
            found = rnpstream.explain("[a][b]", state=folder / "state")
        else:
            found = rnpstream.explain("[a][b]", pa.Table.from_pylist(records), **options)
        supports = {u: oracle.support(TRACKED[0], own) for u, own in cleaner.sequences().items()}
        assert {each.user: each.support for each in found} == +Counter(supports)
