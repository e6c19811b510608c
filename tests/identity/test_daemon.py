"""Resends and links in a daemon: alerts, erasure, a takeover, and what is forgotten."""

import logging
import random
from dataclasses import replace

import pytest

from rnpstream.daemon.config import DaemonConfig
from rnpstream.daemon.parts import Step
from rnpstream.decoding.options import Reading
from rnpstream.model.options import Retention
from rnpstream.state.erasure import erase_users
from rnpstream.state.reader import read_state
from rnpstream.util.times import DAY, SECOND
from tests.support import oracle
from tests.support.alert_streams import ALERTING, MINING, RETENTION, browsing
from tests.support.command import records, rnpstream
from tests.support.daemon import (
    START,
    CrashError,
    config,
    crash_at,
    files_naming,
    read,
    run,
    running,
    write,
)
from tests.support.identity import Cleaner
from tests.support.kafka_pipeline import Pipeline

READING = Reading(event_id="id", anonymous_id="anon")
WATCHING = DaemonConfig(
    mining=MINING, retention=RETENTION, batch=1500, alerting=ALERTING, reading=READING
)


def record(second, user=None, anon=None, items=None, id=None):
    fields = {"user": user, "anon": anon, "items": items and list(items), "id": id}
    return fields | {"time": START + second, "erase": "no"}


def site(*others):
    rows = [record(time // SECOND, user, None, items) for user, time, items in browsing(0, 47)]
    rows = [row | {"id": f"m{n}"} for n, row in enumerate(rows)]
    return sorted([*rows, *others], key=lambda row: row["time"])


def fired(folder, rows, config=WATCHING, **options):
    folder.mkdir(exist_ok=True)
    source = folder / "in" if (folder / "in").exists() else write(folder / "in", rows)
    run(source, config, folder / "out", **options)
    alerts = (r for r in read(folder / "out") if r["type"] == "alert" and r["status"] == "firing")
    return [(alert["pattern"], alert["repeat_users"], alert["since"]) for alert in alerts]


def test_resends_raise_no_alert(tmp_path):
    rows, pick = site(), random.Random(0)
    again = [r | {"time": r["time"] + 3} for r in rows[-1200:] if pick.random() < 0.5]
    rows = sorted(rows + again, key=lambda row: row["time"])
    assert fired(tmp_path / "without", rows, replace(WATCHING, reading=Reading()))
    assert fired(tmp_path / "with", rows) == []


def split_loops(link_delay, comes_back):
    """Forty people go once round a loop as a visitor, and once more on another device."""
    for n in range(40):
        start = 44 * 3600 + 20 * n
        yield from (record(start + at, None, f"x{n}", item) for at, item in enumerate("qr"))
        yield from (record(start + 5 + at, f"new{n}", None, item) for at, item in enumerate("qr"))
        yield record(start + link_delay, f"new{n}", f"x{n}")
        if comes_back:
            yield record(start + 900, f"new{n}", None, "a")


@pytest.mark.parametrize("batch", [130, 100_000])
def test_an_alert_follows_a_login_in_the_middle_of_a_loop(tmp_path, batch):
    rows = site(*split_loops(link_delay=3, comes_back=False))
    written_in = [r | {"user": r["user"] or r["anon"].replace("x", "new")} for r in rows]
    expected = fired(tmp_path / "clean", written_in, replace(WATCHING, reading=Reading()))
    assert [pattern for pattern, *_ in expected] == [[["q"], ["r"]]]
    assert fired(tmp_path / "raw", rows, replace(WATCHING, batch=batch)) == expected


@pytest.mark.parametrize("comes_back", [False, True])
def test_a_link_alone_raises_no_alert_even_after_a_restart(tmp_path, comes_back):
    rows = site(*split_loops(link_delay=30, comes_back=comes_back))
    unbroken = fired(tmp_path / "unbroken", rows)
    assert bool(unbroken) == comes_back
    batch = next(n for n, row in enumerate(rows) if row["time"] > START + 44 * 3600 + 850)
    stopping, state = replace(WATCHING, batch=batch), tmp_path / "state"
    with pytest.raises(CrashError):
        fired(tmp_path, rows, stopping, state=state, passed=crash_at(Step.SAVE, 1))
    assert fired(tmp_path, rows, state=state) == unbroken


def visits(first, count):
    """Each visitor has an event, logs in, and has another, which is sent again much later."""
    for n in range(first, first + count):
        yield record(10 * n, None, f"phone-{n}.", "a", "1")
        yield record(10 * n + 1, f"person-{n}.", f"phone-{n}.")
        yield record(10 * n + 2, None, f"phone-{n}.", "b", "2")
        if n >= 5:
            yield record(10 * n + 3, None, f"phone-{n - 5}.", "b", "2")


def test_a_standby_takes_over_the_ids_and_the_links(broker, tmp_path):
    pipeline, settings = Pipeline(broker, tmp_path, 1), config(reading=READING, standby=True)
    source, output = broker.url(pipeline.input), broker.url(pipeline.output)
    rows = [*visits(0, 20), record(999, "person-0.", "unlinked"), record(999, "bob", "phone-3.")]
    rows = [record(0, None, "unlinked", "ab"), *rows, record(1000, None, "phone-3.", "a")]

    def daemon(name):
        return running(source, settings, output, state=tmp_path / name, group_id=pipeline.group)

    broker.produce(pipeline.input, rows[:50])
    with daemon("leader") as leader:
        leader.until_read(50)
        with daemon("standby") as standby:
            standby.until_read(50)
            leader.stop()
            broker.produce(pipeline.input, rows[50:])
            standby.until(lambda: not standby.status.standby)
            standby.until_read(len(rows))
    cleaner = Cleaner(settings.retention, DAY)
    for row in rows:
        cleaner.take(row)
    expected = oracle.rnps(list(cleaner.sequences().values()), 4, max_length=3)
    assert oracle.fold(pipeline.published()) == expected != {}
    counts = standby.epochs[-1].counts
    assert (counts.duplicates, counts.links) == (15, 21)


@pytest.mark.parametrize("live", [False, True])
def test_erasing_a_user_leaves_no_byte_of_their_ids(tmp_path, live):
    source, state = write(tmp_path / "in", visits(0, 8)), tmp_path / "state"
    with running(source, config(reading=READING), state=state, follow=True) as daemon:
        daemon.until_read(27)
        if not live:
            daemon.stop()
        assert erase_users(state, ["person-1."]) == {"person-1.": 2}
    assert files_naming(state, "phone-1.") == files_naming(state, "person-1.") == []
    users = {each["user"] for each in records("explain", "[a][b]", "--state", state)}
    assert users == {f"person-{n}." for n in range(8) if n != 1}


def test_ids_and_links_are_forgotten_as_their_events_leave(tmp_path):
    reading = replace(READING, dedupe_for=100 * SECOND, link_for=160 * SECOND)
    settings = config(window=60, reading=reading, batch=40)
    tally = run(write(tmp_path / "in", visits(0, 400)), settings, state=tmp_path / "state")
    assert (tally.skips["duplicate"], tally.links) == (395, 400)
    with read_state(tmp_path / "state") as reader:
        kept = sorted(int(link.anonymous_id[6:-1]) for link in reader.links())
        assert kept[-17:] == list(range(383, 400))  # each was seen in the last 160 seconds
        assert len(kept) < 50
        assert reader.manifest.events < 100


def test_a_compaction_keeps_the_ids_that_are_still_needed(tmp_path, monkeypatch):
    monkeypatch.setattr("rnpstream.state.store._WORTH_COMPACTING", 1)
    settings = replace(config(max_history=2), reading=replace(READING, dedupe_for=50 * SECOND))
    source = write(tmp_path / "in", [record(n, "bot", None, "a", str(n)) for n in range(200)])
    run(source, settings, state=tmp_path / "state")
    with read_state(tmp_path / "state") as reader:
        assert reader.manifest.events == 51
    write(source, [record(199, "bot", None, "a", str(n)) for n in (149, 190)])
    assert run(source, settings, state=tmp_path / "state").skips["duplicate"] == 2


def test_a_resend_goes_by_its_own_time_and_not_by_the_floored_one(tmp_path):
    midnight = -START % (DAY // SECOND)
    rows = [record(midnight + second, "ann", None, "a", "1") for second in (-2, 1, 3600)]
    reading = replace(READING, group=DAY, dedupe_for=10 * SECOND)
    settings = replace(config(reading=reading), retention=Retention(group=DAY))
    for row in rows:  # with a restart before each
        tally = run(write(tmp_path / "in", [row]), settings, state=tmp_path / "state")
    assert (tally.events, tally.skips["duplicate"]) == (2, 1)


def test_the_options_can_be_added_to_a_state_that_was_made_without(tmp_path):
    source, state = write(tmp_path / "in", [record(0, "ann", None, "a", "1")]), tmp_path / "state"
    rnpstream("run", source, "--state", state)
    write(source, [record(1, None, "x", "b", "2")] * 2 + [record(2, "ann", "x")])
    rnpstream("run", source, "--state", state, "--event-id", "id", "--anonymous-id", "anon")
    [found] = records("explain", "[a][b]", "--state", state)
    assert (found["user"], found["support"]) == ("ann", 1)


def test_odd_links_get_one_warning_each_and_lose_no_event(tmp_path, caplog):
    rows = [record(0, "ann", "ann", "a")] * 2
    rows += [record(n, f"u{n}", "0000", "a") for n in range(3000)]
    with caplog.at_level(logging.WARNING, "rnpstream.decoding"):
        tally = run(write(tmp_path / "in", rows), config(reading=READING, batch=500))
    assert (tally.events, tally.skipped, tally.rejected, tally.links) == (3002, 0, 0, 1)
    itself, shared, placeholder = caplog.messages
    assert "'ann' as both its user and its anonymous id" in itself
    assert "'0000' is seen with the users 'u0' and 'u1'" in shared
    assert placeholder.endswith("give --missing '0000'.")


def test_a_link_outlives_a_long_pause_that_comes_right_after_it(tmp_path):
    pause = 40 * DAY // SECOND
    rows = [*(record(n, f"u{n}", None, "z") for n in range(12)), record(pause, "ann", "x")]
    rows += [record(pause + n, f"u{n}", None, "z") for n in range(25)]
    source, state = (
        write(tmp_path / "in", [*rows, record(pause + 60, None, "x", "b")]),
        tmp_path / "s",
    )
    run(source, config(window=3600, reading=READING, batch=13), state=state)
    assert [each["user"] for each in records("explain", "[b]", "--state", state)] == ["ann"]


def test_no_event_stays_on_the_disk_once_its_link_has_gone(tmp_path):
    reading = replace(READING, dedupe_for=SECOND, link_for=SECOND)
    rows = [record(0, None, "phone-1.", "a"), record(0, "ann", "phone-1.")]
    rows += [record(second, "bob", None, "a") for second in [*[50] * 10, *range(51, 100, 2)]]
    settings, state = config(window=60, reading=reading, batch=12), tmp_path / "state"
    run(write(tmp_path / "in", rows), settings, state=state)
    erase_users(state, ["ann"])
    assert files_naming(state, "phone-1.") == []


def test_an_erasure_finds_a_link_that_is_held(tmp_path):
    rows = [record(n, None, "phone-1.", "a") for n in range(10)]
    rows += [record(9000, "bob", None, "a"), record(9000, "ann", "phone-1.")]
    source, state = write(tmp_path / "in", rows), tmp_path / "state"
    with running(source, config(window=60, reading=READING), state=state, follow=True) as daemon:
        daemon.until_read(12)
    erase_users(state, ["ann"])
    assert files_naming(state, "phone-1.") == []


def test_links_hold_after_the_option_is_taken_off(tmp_path):
    source, state, out = write(tmp_path / "in", visits(0, 4)), tmp_path / "state", tmp_path / "out"
    run(source, config(minsup=1, reading=READING), out, state=state)
    with running(source, config(minsup=1), out, state=state, follow=True):
        erase_users(state, ["phone-0."])
    assert oracle.fold(read(out))[("a",), ("b",)] == (3, 3, 0)


def test_erasing_the_event_that_ended_a_wait_leaves_alerts_running(tmp_path):
    rows = [record(0, None, "x", "a"), record(1, "bob", None, "a"), record(2, "ann", "x")]
    rows += [record(3, "ann", "y"), record(4, None, "y", "a"), record(5, "y") | {"erase": "yes"}]
    settings = replace(WATCHING, reading=replace(READING, erase_when=("erase=yes",)), gap_records=1)
    run(write(tmp_path / "in", rows), settings, state=tmp_path / "state")
    found = records("explain", "[a]", "--state", tmp_path / "state")
    assert {each["user"]: each["support"] for each in found} == {"ann": 1, "bob": 1}


def test_a_side_of_compare_follows_only_the_records_that_named_no_user(tmp_path):
    rows = [record(0, "t", None, "a") | {"kind": "new"}, record(1, "u", "t", "b") | {"kind": "old"}]
    rows += [
        record(2, None, "x", "c") | {"kind": "new"},
        record(3, "v", "x", "d") | {"kind": "old"},
    ]
    options = "--anonymous-id", "anon", "--by", "kind=new", "--minsup", 1, "--max-length", 1
    found = records("compare", write(tmp_path / "in.jsonl", rows), *options)
    assert {each["pattern"][0][0] for each in found if each["a"]["users"]} == set("acd")
