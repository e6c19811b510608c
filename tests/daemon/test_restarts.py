"""A restart on the same state, with more input or with other options."""

import sqlite3
from contextlib import closing
from dataclasses import replace

import pytest

from rnpstream.decoding.options import Reading
from rnpstream.errors import UsageError
from rnpstream.model.options import Retention
from rnpstream.state.checkpoint import StoredOptions
from rnpstream.state.database import FILE_NAME, StateError
from rnpstream.state.reader import read_state
from rnpstream.util.times import DAY, SECOND
from tests.support import oracle
from tests.support.daemon import (
    Witness,
    assert_whole,
    config,
    read,
    run,
    running,
    shop,
    write,
)

EVENTS = shop(100)


class Site:
    def __init__(self, folder, records=EVENTS):
        self.input, self.out = write(folder / "in.jsonl", records), folder / "out"
        self.state = folder / "state"

    def run(self, config, **options):
        run(self.input, config, self.out, state=self.state, **options)
        return read(self.out)

    def stored(self):
        with read_state(self.state) as snapshot:
            return sum(map(len, snapshot.events()))


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path)


def test_a_restart_with_nothing_new_publishes_nothing_and_tells_observers_the_set(site):
    first, witness = site.run(config()), Witness()
    assert site.run(config(), observers=[witness]) == first
    patterns, record = witness.start
    assert {p.itemsets: (p.support, p.users, p.repeat_users) for p in patterns} == oracle.fold(
        first
    )
    assert (record.epoch, witness.epochs) == (5, [])


def test_a_restart_goes_on_with_what_was_appended(site):
    site.run(config(window=60))
    write(site.input, more := shop(30, 1, first=100))
    records = site.run(config(window=60))
    assert_whole(records, EVENTS + more, config(window=60))
    assert records[-1]["records"] == 130


@pytest.mark.parametrize(
    "other", [config(3), config(9), config(window=30), config(max_history=5)], ids=range(4)
)
def test_other_mining_options_publish_the_difference_as_one_epoch(site, other):
    site.run(config())
    site.input.write_text("")  # so that only the state can serve
    records = site.run(other)
    assert_whole(records, EVENTS, other)
    assert records[-1]["epoch"] == 6


def test_a_window_may_grow_while_nothing_has_expired(site):
    site.run(config(window=200))
    assert_whole(site.run(config()), EVENTS, config())


@pytest.mark.parametrize(
    ("option", "changes"),
    [
        ("--window", {"retention": Retention(window=90 * SECOND)}),
        ("--window", {"retention": Retention()}),
        ("--slide", {"retention": Retention(window=30 * SECOND, slide=DAY)}),
        ("--group", {"retention": Retention(group=DAY, window=30 * SECOND)}),
        ("--user", {"reading": Reading(user="items")}),
        ("--item", {"reading": Reading(items=("user",))}),
        ("--where", {"reading": Reading(where=("user=u1",))}),
    ],
)
def test_options_that_the_stored_events_cannot_serve_are_refused(site, option, changes):
    site.run(config(window=30))
    before = site.out.read_bytes(), (site.state / FILE_NAME).read_bytes()
    with pytest.raises(UsageError, match=f"^{option} "):
        site.run(replace(config(window=30), **changes))
    assert (site.out.read_bytes(), (site.state / FILE_NAME).read_bytes()) == before


def test_a_window_is_refused_for_stored_events_without_times(tmp_path):
    site = Site(tmp_path, [{"user": "u", "item": "a"}] * 5)
    site.run(config())
    with pytest.raises(UsageError, match="--window"):
        site.run(config(window=30))


def test_a_first_attempt_with_wrong_fields_does_not_bind_the_state(site):
    site.run(replace(config(), reading=Reading(where=("user=nobody",))))
    assert_whole(site.run(config()), EVENTS, config())


def test_expired_events_leave_the_disk(tmp_path):
    site = Site(tmp_path, shop(1000))
    site.run(config(window=50, batch=100))
    assert 50 <= site.stored() <= 102


def test_trimmed_events_leave_the_disk_and_the_state_remembers_that(tmp_path):
    events, capped = shop(5000), config(max_history=10, batch=300)
    site = Site(tmp_path, events[:4500])
    site.run(capped)
    assert site.stored() < 1400
    write(site.input, events[4500:])
    assert_whole(site.run(capped), events, capped)
    with pytest.raises(UsageError, match=r"^--max-history "):
        site.run(config(max_history=11))
    with pytest.raises(UsageError, match=r"^--group "):
        site.run(replace(capped, retention=Retention(group="record", max_history=10)))


@pytest.mark.parametrize("timed", [False, True])
def test_a_compacted_state_keeps_the_order_of_arrival(tmp_path, timed):
    time = {"time": 1_700_000_000} if timed else {}
    records = [{"user": e["user"], "items": e["items"], **time} for e in shop(1210)]
    capped = replace(config(batch=300), retention=Retention(group="record", max_history=10))
    site = Site(tmp_path, records[:1200])
    site.run(capped)
    assert site.stored() == 60
    write(site.input, records[1200:])
    run(site.input, capped, tmp_path / "unbroken")
    assert site.run(capped) == read(tmp_path / "unbroken")


def test_a_live_start_without_state_does_not_first_remove_what_it_adds_again(site):
    run(site.input, config(batch=100), site.out)
    with running(site.input, config(batch=100, interval=DAY), site.out, follow=True) as daemon:
        daemon.until_read(100)
    assert [(e.record.epoch, e.outcome.changes) for e in daemon.epochs] == [(2, [])]


def test_damaged_events_stop_the_start_before_anything_is_written(site):
    site.run(config())
    with closing(sqlite3.connect(site.state / FILE_NAME)) as database, database:
        database.execute("UPDATE events SET data = zeroblob(50) WHERE id = 4")
    before = site.out.read_bytes(), (site.state / FILE_NAME).read_bytes()
    with pytest.raises(StateError, match="damaged"):
        site.run(config(3))
    assert (site.out.read_bytes(), (site.state / FILE_NAME).read_bytes()) == before


def test_records_held_by_a_live_daemon_survive_its_restart(site):
    window, later = config(window=60), shop(30, 1, first=1000)
    for records, count in (later[:4], 104), (later[4:], 130):
        write(site.input, records)
        with running(site.input, window, site.out, state=site.state, follow=True) as daemon:
            daemon.until_read(count)
        assert daemon.epochs[-1].counts.held == (4 if count == 104 else 0)
    assert_whole(read(site.out), later, window)


def test_the_state_holds_no_password_of_a_registry():
    reading = Reading(schema_registry="https://me:secret@registry", erase_when=("a=b",))
    assert StoredOptions.of(reading, Retention()) == StoredOptions.of(Reading(), Retention())
