"""`rnpstream erase` and --erase-when. Every byte of the state folder is searched for the name."""

import json
import random
import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace

import pytest

from rnpstream.alerts.options import Alerting
from rnpstream.daemon.parts import Step
from rnpstream.decoding.options import Reading
from rnpstream.engine.shard import LocalShards
from rnpstream.state.database import FILE_NAME, FORMAT
from rnpstream.state.erasure import erase_users, request_erasure
from rnpstream.state.reader import read_state
from rnpstream.util.times import SECOND
from tests.support.command import ROOT, rnpstream
from tests.support.daemon import (
    CrashError,
    assert_whole,
    config,
    crash_at,
    event,
    files_naming,
    read,
    run,
    running,
    shop,
    write,
)
from tests.support.kafka_pipeline import Pipeline

NAME = "zoë-4711"
EVENTS = [{**e, "user": NAME} if e["user"] == "u3" else e for e in shop(200)]
OTHERS = [e for e in EVENTS if e["user"] != NAME]
ERASING = Reading(erase_when=("kind=delete",))


def erasure(user):
    return {"user": user, "kind": "delete"}


def surviving(records):
    left = []
    for record in records:
        if "kind" in record:
            left = [e for e in left if e["user"] != record["user"]]
        else:
            left.append(record)
    return left


def as_text(records):
    return [r if isinstance(r, str) else json.dumps(r, ensure_ascii=False) for r in records]


@pytest.mark.parametrize("batch", [1, 7, 1000])
@pytest.mark.parametrize("shards", [None, lambda retention: LocalShards(retention, 3)])
def test_erasures_anywhere_in_the_input_leave_the_exact_set(tmp_path, batch, shards):
    rng, records = random.Random(batch), shop(90)
    for _ in range(6):
        records.insert(rng.randrange(80), erasure(f"u{rng.randrange(7)}"))
    erasing = config(minsup=3, window=70, batch=batch, reading=ERASING, shards=shards)
    run(write(tmp_path / "in", records), erasing, tmp_path / "out")
    assert_whole(read(tmp_path / "out"), surviving(records), erasing)


@pytest.mark.parametrize("step", [None, Step.ENCODE, Step.SAVE, Step.OUTPUT, Step.MARK_SENT])
def test_erase_when_leaves_no_byte_whatever_held_the_name(tmp_path, step):
    """The name is in expired and stored events, a held record, a dead letter and matches."""
    held, rejected = event(NAME, 10**8, "z"), {"user": NAME, "time": "soon", "items": ["a"]}
    source = write(tmp_path / "in", as_text([*EVENTS[:-1], held, rejected, erasure(NAME)]))
    state, out, alerting = tmp_path / "state", tmp_path / "out", Alerting(baseline=100 * SECOND)
    erasing = config(window=50, reading=ERASING, track=((("h",),),), alerting=alerting)
    options = {"state": state, "dead_letter": tmp_path / "dead", "matches": tmp_path / "matches"}
    with pytest.raises(CrashError):
        run(source, erasing, out, passed=crash_at(Step.MARK_SENT, 10), **options)
    assert files_naming(state, NAME)
    if step:
        with pytest.raises(CrashError):
            run(source, erasing, out, passed=crash_at(step, 11), **options)
    with running(source, erasing, out, follow=True, **options) as daemon:
        daemon.until(lambda: read(out)[-1].get("records") == 202 and not files_naming(state, NAME))
    assert_whole(read(out), [*(e for e in EVENTS[:-1] if e["user"] != NAME)], erasing)
    assert [letter["cause"].partition(":")[0] for letter in read(tmp_path / "dead")] == [
        "unreadable time"
    ]
    assert NAME in [match["user"] for match in read(tmp_path / "matches")]


def test_erasing_in_a_stopped_state_with_an_unsent_epoch_and_a_held_record(tmp_path):
    rejected, held = {"user": NAME, "time": "soon", "items": ["a"]}, event(NAME, 10**8, "z")
    source = write(tmp_path / "in", as_text([*EVENTS[:38], rejected, held, *OTHERS[40:]]))
    state, out = tmp_path / "state", tmp_path / "out"
    tracking = config(window=500, track=tuple(((item,),) for item in "abcd"))
    options = {"state": state, "dead_letter": tmp_path / "dead", "matches": tmp_path / "matches"}
    with pytest.raises(CrashError):
        run(source, tracking, out, passed=crash_at(Step.SAVE, 2), **options)
    with read_state(state) as snapshot:
        assert NAME.encode() in snapshot.outbox.matches
    stored = sum(e["user"] == NAME for e in EVENTS[:38])
    assert erase_users(state, [NAME, "nobody"]) == {NAME: stored + 1, "nobody": 0}
    assert not files_naming(state, NAME)
    run(source, tracking, out, **options)
    assert_whole(read(out), [e for e in EVENTS[:38] if e["user"] != NAME] + OTHERS[40:], tracking)
    assert read(out)[-1]["skipped"] == 1
    assert read(tmp_path / "dead") == []
    unsent = [match["user"] for match in read(tmp_path / "matches") if match["epoch"] == 2]
    assert unsent
    assert NAME not in unsent


def test_the_command_reaches_a_running_daemon_and_the_user_may_come_back(tmp_path):
    source, state, out = write(tmp_path / "in", EVENTS), tmp_path / "state", tmp_path / "out"
    with running(source, config(), out, state=state, follow=True) as daemon:
        daemon.until_read(200)
        said = rnpstream("erase", NAME, "nobody", "--state", state).stderr
        assert not files_naming(state, NAME)
        assert_whole(read(out), OTHERS, config())
        again = [event(NAME, 200 + n, "a") for n in range(3)]
        write(source, again)
        daemon.until_read(203)
    assert f"Erased {len(EVENTS) - len(OTHERS)} stored events of 1 user." in said
    assert "no event of 'nobody'" in said
    assert [list(epoch.erased) for epoch in daemon.epochs if epoch.erased] == [[NAME, "nobody"]]
    assert_whole(read(out), OTHERS + again, config())


def test_a_request_waits_for_a_reader_of_the_old_pages(tmp_path):
    source, state = write(tmp_path / "in", EVENTS), tmp_path / "state"
    with running(source, config(), state=state, follow=True) as daemon:
        daemon.until_read(200)
        with read_state(state):
            request = request_erasure(state, [NAME])
            daemon.until(lambda: daemon.epochs[-1].erased)
            assert request.exists()
        daemon.until(lambda: not request.exists())
        assert not files_naming(state, NAME)


def test_a_request_that_was_left_is_served_by_the_next_start(tmp_path):
    source, state, out = write(tmp_path / "in", EVENTS), tmp_path / "state", tmp_path / "out"
    run(source, config(), out, state=state)
    request_erasure(state, [NAME])
    run(source, config(), out, state=state)
    assert not files_naming(state, NAME)
    assert_whole(read(out), OTHERS, config())


@pytest.mark.parametrize("users", [1, 50])
def test_large_rows_lose_just_those_users(tmp_path, users):
    events = [event(f"user-{n % 100:02}", n, "a") for n in range(12_000)]
    state, gone = tmp_path / "state", [f"user-{n:02}" for n in range(users)]
    run(write(tmp_path / "in", events), config(minsup=10**6, batch=6000), state=state)
    assert erase_users(state, gone) == dict.fromkeys(gone, 120)
    assert not any(files_naming(state, user) for user in gone)
    with read_state(state) as snapshot:
        left = [user for part in snapshot.events() for user in part.users]
    assert left == [e["user"] for e in events if e["user"] not in gone]


def test_a_state_of_format_1_can_be_erased_from(tmp_path):
    state = shutil.copytree(ROOT / "tests/state/formats/1/state", tmp_path / "state")
    assert erase_users(state, ["u3"])["u3"] > 0
    with read_state(state) as snapshot:
        assert {user for part in snapshot.events() for user in part.users} >= {"u1", "u2"}
        assert snapshot.count_events(["u3"]) == {"u3": 0}
    with closing(sqlite3.connect(state / FILE_NAME)) as database:
        assert database.execute("PRAGMA user_version").fetchone() == (FORMAT,)


def test_the_row_that_fill_down_keeps_is_erased_too(tmp_path):
    source, state = tmp_path / "in.csv", tmp_path / "state"
    source.write_text(f"order,user,item\n1,ann,tea\n2,{NAME},tea\n2,,cake\n")
    run(source, config(reading=Reading(fill_down="order")), state=state)
    erase_users(state, [NAME])
    assert not files_naming(state, NAME)


def test_a_longer_name_keeps_the_row_that_fill_down_keeps(tmp_path):
    source, state, out = tmp_path / "in.csv", tmp_path / "state", tmp_path / "out"
    filling = config(reading=Reading(fill_down="order"))
    run(write(source, ["order,user,item", "500,12,tea", "501,120,tea"]), filling, out, state=state)
    erase_users(state, ["12"])
    run(write(source, ["501,,jam"]), filling, out, state=state)
    assert (read(out)[-1]["records"], read(out)[-1]["skipped"]) == (3, 0)


def test_a_name_is_normalized_as_the_state_has_it(tmp_path):
    source = write(tmp_path / "in", [event(user, 1, "a") for user in ("Zelda", "ZELDA", "bob")])
    run(source, config(reading=Reading(normalize=True)), state=tmp_path / "state")
    assert erase_users(tmp_path / "state", ["Zelda"]) == {"Zelda": 2}
    assert not files_naming(tmp_path / "state", "zelda")


def test_a_request_is_answered_in_its_epoch_while_erasures_are_read_ahead(tmp_path):
    records = [each for e in EVENTS for each in (e, erasure("other"))]
    state, requests, waiting = tmp_path / "state", [], []

    def passed(step, epoch):
        if step == Step.MARK_SENT and epoch == 2:
            requests.append(request_erasure(state, [NAME]))
        if step == Step.MARK_SENT and epoch == 4:
            waiting.append(requests[0].exists())

    erasing = config(batch=10, reading=ERASING)
    run(write(tmp_path / "in", records), erasing, state=state, passed=passed)
    assert waiting == [False]


def test_a_reread_of_the_topic_erases_again(broker, tmp_path):
    pipe, erasing = Pipeline(broker, tmp_path), replace(config(), reading=ERASING)
    pipe.produce([*EVENTS[:150], erasure(NAME)]).run(erasing)
    shutil.rmtree(pipe.state)
    later = [e for e in EVENTS[150:] if e["user"] != NAME]
    pipe.produce(later).run(erasing)
    assert not files_naming(pipe.state, NAME)
    assert_whole(pipe.published(), OTHERS, erasing)


def test_wrong_usage(tmp_path):
    assert "no state" in rnpstream("erase", "ann", "--state", tmp_path / "no", status=2).stderr
    assert not (tmp_path / "no").exists()
    assert "empty" in rnpstream("erase", " ", "--state", tmp_path, status=2).stderr
