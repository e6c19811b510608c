import sqlite3
from contextlib import closing

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rnpstream.decoding.options import Reading
from rnpstream.errors import RnpstreamError, UsageError
from rnpstream.model.events import Events
from rnpstream.model.options import Retention
from rnpstream.model.pattern import Pattern, pattern_id
from rnpstream.model.records import Change, Epoch, Outbox
from rnpstream.model.texts import Texts
from rnpstream.state.checkpoint import Checkpoint, Progress, StoredOptions
from rnpstream.state.database import FILE_NAME, FORMAT, StateError
from rnpstream.state.encoding import DamageError, sealed, sealed_events, unsealed_events
from rnpstream.state.reader import read_state
from rnpstream.state.store import StateStore


def checkpoint(watermark=None):
    options = StoredOptions.of(Reading(), Retention())
    return Checkpoint(
        options, Progress({"line": 7}, {"events": 1}, watermark, watermark and 0, {}, {})
    )


def change(kind, item, support=None):
    return Change(
        kind, 1, pattern_id(((item,),)), ((item,),), support, support and 1, support and 0
    )


def outbox(epoch):
    return Outbox(None, Epoch(epoch, 0, 0, 0, 1, 0, None, None), b"lines\n")


def rows_of(parts):
    rows = []
    for events in parts:
        items = iter(events.items)
        times = [None] * len(events) if events.times is None else events.times.tolist()
        for user, time, size in zip(events.users, times, events.sizes, strict=True):
            rows.append((user, time, [next(items) for _ in range(size)]))
    return rows


def everything(folder):
    with read_state(folder) as reader:
        reader.check_pages()
        return reader.checkpoint, reader.outbox, reader.patterns(), rows_of(reader.events())


def query(folder, sql):
    with closing(sqlite3.connect(folder / FILE_NAME)) as database, database:
        return database.execute(sql).fetchall()


@pytest.fixture
def store(tmp_path):
    with closing(StateStore(tmp_path / "state")) as opened:
        yield opened


@pytest.fixture(scope="module")
def sample(tmp_path_factory):
    """The bytes of a small state, and what it holds."""
    folder = tmp_path_factory.mktemp("sample")
    with closing(StateStore(folder)) as store:
        for epoch in range(1, 4):
            events = Events.of((f"u{n}", n, ["a", f"i{n}"]) for n in range(200 * epoch))
            added = [change("added", f"{epoch}-{n}", 5) for n in range(40)]
            store.save(checkpoint(9), events, None, outbox(epoch), added)
    return (folder / FILE_NAME).read_bytes(), everything(folder)


@pytest.mark.parametrize("time", [None, -5])
def test_what_is_saved_is_read_back_while_the_store_is_open(store, time):
    rows = [("Zoë", time, ["a", "b\n"]), ("'; --", time, ["c"])]
    added = [change("added", item, 2) for item in "abc"]
    store.save(checkpoint(), Events.of(rows), None, outbox(1), added)
    later = [change("removed", "a"), change("updated", "c", 3)]
    store.save(checkpoint(), Events.of(rows[1:]), None, outbox(2), later)
    patterns = [Pattern((("c",),), 3, 1, 0), Pattern((("b",),), 2, 1, 0)]
    assert everything(store.folder) == (checkpoint(), outbox(2), patterns, rows + rows[1:])


def test_a_reader_keeps_its_snapshot_while_epochs_are_saved(store):
    store.save(checkpoint(), Events.of([("u", 1, ["a"])]), None)
    with read_state(store.folder) as reader:
        store.save(checkpoint(), Events.of([("v", 2, ["b"])]), None)
        assert rows_of(reader.events()) == [("u", 1, ["a"])]


@settings(max_examples=25)
@given(st.lists(st.tuples(st.integers(0, 4), st.lists(st.integers(-9, 30))), max_size=25))
def test_all_in_the_window_is_kept_in_order_and_at_most_as_much_again(tmp_path_factory, epochs):
    keep_from, rows = 1, []
    with closing(StateStore(tmp_path_factory.mktemp("state"))) as store:
        for step, offsets in epochs:
            keep_from += step
            new = [(str(len(rows) + n), keep_from + at, ["a"]) for n, at in enumerate(offsets)]
            rows += new
            store.save(checkpoint(keep_from), Events.of(new), keep_from)
            stored, kept = everything(store.folder)[3], [row for row in rows if row[1] >= keep_from]
            assert [row for row in stored if row[1] >= keep_from] == kept
            assert len(stored) <= 2 * len(kept)


def test_expired_events_give_their_space_back(tmp_path):
    sizes = []
    for keep_from, count in (1, 50_000), (60_000, 0):
        with closing(StateStore(tmp_path)) as store:
            events = Events.of((f"user-{n}", n + 1, ["a"]) for n in range(count))
            store.save(checkpoint(keep_from), events, keep_from)
        sizes.append(sum(file.stat().st_size for file in tmp_path.iterdir()))
    assert sizes[1] < sizes[0] / 10


def test_the_small_epochs_of_a_quiet_stream_do_not_pile_up_as_rows(store):
    rows = [(f"u{n}", n, ["a"]) for n in range(200)]
    for row in rows:
        store.save(checkpoint(), Events.of([row]), None)
    assert everything(store.folder)[3] == rows
    assert len(query(store.folder, "SELECT id FROM events")) < 64


def test_a_second_store_is_kept_out(store):
    with pytest.raises(RnpstreamError, match="in use"):
        StateStore(store.folder)


def test_a_folder_without_a_state_is_wrong_usage(tmp_path):
    with pytest.raises(UsageError, match="no state"):
        everything(tmp_path)


@pytest.mark.parametrize(
    ("sql", "message"),
    [
        (f"PRAGMA user_version = {FORMAT + 1}", "newer than this release"),
        ("PRAGMA application_id = 0", "not an rnpstream state"),
        ("DELETE FROM events WHERE id = 2", "should hold 1200 events"),
        ("UPDATE events SET id = 9 WHERE id = 1", "checksum"),
        ("DELETE FROM published WHERE id < '8'", "should hold 120 patterns"),
        ("DELETE FROM facts WHERE name = 'outbox'", "missing"),
        ("DELETE FROM facts", "should hold 0"),
        ("DROP TABLE events", "damaged"),
    ],
)
def test_an_altered_state_is_refused_and_left_untouched(tmp_path, sample, sql, message):
    (tmp_path / FILE_NAME).write_bytes(sample[0])
    query(tmp_path, sql)
    before = (tmp_path / FILE_NAME).read_bytes()
    with pytest.raises(StateError, match=message):
        everything(tmp_path)
    assert {file.name: file.read_bytes() for file in tmp_path.iterdir()} == {FILE_NAME: before}


@settings(max_examples=300)
@given(st.data())
def test_any_bytes_give_the_true_state_or_a_clear_error(tmp_path_factory, sample, data):
    damaged, truth = bytearray(sample[0]), sample[1]
    # The first bytes of a page say how the rest is laid out.
    headers = st.builds(
        int.__add__, st.sampled_from(range(0, len(damaged), 4096)), st.integers(0, 120)
    )
    places = headers | st.integers(0, len(damaged) - 1)
    for at in data.draw(st.lists(places, max_size=4)):
        patch = data.draw(st.binary(min_size=1, max_size=8))
        damaged[at : at + len(patch)] = patch
    damaged = data.draw(st.just(damaged) | places.map(lambda at: damaged[:at]) | st.binary())
    folder = tmp_path_factory.mktemp("damaged")
    (folder / FILE_NAME).write_bytes(damaged)
    try:
        found = everything(folder)
    except StateError as error:
        found = str(error)
    assert found == truth or str(folder) in found
    assert (folder / FILE_NAME).read_bytes() == damaged


@given(st.lists(st.none() | st.binary(max_size=16) | st.lists(st.text(max_size=2), max_size=2)))
def test_columns_that_do_not_fit_together_are_damage(columns):
    try:
        events = unsealed_events(1, sealed(1, columns))
    except DamageError:
        return
    assert len(rows_of([events])) == len(events) > 0


@pytest.mark.parametrize("odd", ["", "é", "a\0b"])
@pytest.mark.parametrize("arrow", [False, True])
def test_large_rows_and_their_extra_columns_come_back_whole(odd, arrow):
    users, numbers = [odd, *map(str, range(6000)), odd], np.arange(6002)
    column = Texts(pa.array(["before", *users])[1:]) if arrow else users
    found = unsealed_events(
        1,
        sealed_events(
            1, Events(column, numbers, column, numbers * 0 + 1, {"n": -numbers, "t": column})
        ),
    )
    assert (list(found.users), list(found.items)) == (users, users)
    assert (found.extras["n"].tolist(), list(found.extras["t"])) == ((-numbers).tolist(), users)
