"""A column that no module names stays with its events, wherever those go."""

from collections import Counter
from contextlib import closing
from dataclasses import replace

import numpy as np
import pyarrow as pa
from hypothesis import given, settings
from hypothesis import strategies as st

from rnpstream.daemon.intake.admission import AdmissionFilter
from rnpstream.decoding.options import Reading
from rnpstream.decoding.result import DecodedBatch, Rejection, Tally
from rnpstream.engine.encoded_batch import Staging, split
from rnpstream.engine.epoch import WATERMARKS
from rnpstream.engine.event_log import EventLog
from rnpstream.engine.sequences import Sequences
from rnpstream.model.events import Events
from rnpstream.model.options import Retention
from rnpstream.model.texts import Texts
from rnpstream.state.checkpoint import Checkpoint, Progress, StoredOptions
from rnpstream.state.reader import read_state
from rnpstream.state.store import StateStore
from tests.support import oracle
from tests.support.tuning import tuned

ROWS = st.lists(
    st.tuples(
        st.sampled_from(["ann", "bob", "eve"]),
        st.integers(0, 9),
        st.lists(st.sampled_from("abc"), min_size=1, max_size=2),
    ),
    min_size=1,
    max_size=20,
)


def marked(rows, first=0, arrow=False):
    """The rows as events with three columns, each of which says which row an event is."""
    numbers = np.arange(first, first + len(rows))
    texts = [f"#{n % 3}" for n in numbers]
    texts = Texts(pa.array(texts, pa.string())) if arrow else texts
    return Events.of(rows, number=numbers, half=numbers / 2, text=texts)


def numbers_in(events, rows):
    """Which of the rows these events are, once all their columns are seen to agree on that."""
    if not len(events):
        return []
    numbers, items = events.extras["number"].tolist(), iter(events.items)
    columns = zip(events.users, events.times, events.sizes, strict=True)
    found = [(user, time, [next(items) for _ in range(size)]) for user, time, size in columns]
    assert found == [rows[n] for n in numbers]
    assert events.extras["half"].tolist() == [n / 2 for n in numbers]
    assert list(events.extras["text"]) == [f"#{n % 3}" for n in numbers]
    return numbers


def checkpoint(held=None):
    progress = Progress({}, Tally().save(), None, 0, {}, held or {})
    return Checkpoint(StoredOptions.of(Reading(), Retention()), progress)


@given(ROWS, st.integers(0, 20), st.booleans())
def test_through_filtering_and_joining(rows, cut, arrow):
    events, cut = marked(rows, arrow=arrow), min(cut, len(rows))
    turned = Events.concat([events.between(cut, len(rows)), marked(rows[:cut])])
    order = [*range(cut, len(rows)), *range(cut)]
    assert numbers_in(turned.since(5), rows) == [n for n in order if rows[n][1] >= 5]


def test_events_from_before_a_column_existed_get_blanks():
    old, new = Events.of([("ann", 0, ["a"])]), marked([("bob", 1, ["b"])], first=4)
    log = EventLog(Retention())
    for events in old, new, replace(old, times=np.array([2])):
        log.add(events)
    for whole in Events.concat([old, new, old]), *log.held():
        assert whole.extras["number"].tolist() == [0, 4, 0]
        assert np.isnan(whole.extras["half"]).tolist() == [True, False, True]
        assert list(whole.extras["text"]) == ["", "#1", ""]


@given(ROWS, st.integers(1, 4))
def test_through_routing_and_staging(rows, shards):
    found = []
    for part in split(Sequences(Retention()).pack(marked(rows), None), shards):
        staging = Staging()
        with tuned({"rnpstream.engine.encoded_batch.RUN_EVENTS": 1}):
            owned = part._replace(users=(), owners=part.times.astype(np.int32) << 6)
            for half in np.array_split(np.arange(len(part.sizes)), 2):
                staging.add(owned.take(half))
            for batch in (each.by_owner() for each in staging.drain()):
                found += zip(batch.extras["number"], batch.extras["half"], batch.times, strict=True)
    assert sorted(found) == [(n, n / 2, time) for n, (_, time, _) in enumerate(rows)]


@given(ROWS, st.integers(1, 20))
def test_through_the_event_log(rows, batch):
    log = EventLog(Retention())
    for start in range(0, len(rows), batch):
        log.add(marked(rows[start : start + batch], start))
        log.expire(3)
    log.remove(["eve"])
    kept = [n for n, (user, time, _) in enumerate(rows) if time >= 3 and user != "eve"]
    assert numbers_in(Events.concat(log.held()), rows) == sorted(kept, key=lambda n: rows[n][1])


def test_through_a_held_record_and_a_restart(tmp_path):
    rows = [("ann", 0, ["a"]), ("bob", 1, ["a"]), ("bob", 100, ["a", "b"]), ("ann", 101, ["c"])]

    def batch(start, end):
        events, origins = marked(rows[start:end], start), np.arange(end - start)
        return DecodedBatch(
            len(events), events, origins, Counter(), [], lambda *_: Rejection("", "", b"")
        )

    admission = AdmissionFilter(10, Retention(window=10, slide=1), gap_records=2)
    admission.take(batch(0, 3), ())
    with closing(StateStore(tmp_path)) as store:
        store.save(checkpoint(admission.held), admission.collect().events, None)
    with read_state(tmp_path) as reader:
        [stored], admission.held = reader.events(), reader.checkpoint.progress.held
    admission.take(batch(3, 4), ())
    assert (numbers_in(stored, rows), numbers_in(admission.collect().events, rows)) == (
        [0, 1],
        [2, 3],
    )
    assert stored.extras.keys().isdisjoint(WATERMARKS)


@settings(max_examples=40)
@given(ROWS, st.sampled_from(["time", "record"]), st.integers(1, 3))
def test_through_an_erasure_and_a_compaction(tmp_path_factory, rows, group, most):
    folder = tmp_path_factory.mktemp("state")
    with closing(StateStore(folder)) as store:
        for start in range(0, len(rows), 7):
            store.save(checkpoint(), marked(rows[start : start + 7], start), None)
        store.erase(["eve"])
        with tuned({"rnpstream.state.store._TRIMMED_AT_ONCE": 4}):
            store.compact(Retention(group=group, max_history=most))
    with read_state(folder) as reader:
        numbers = numbers_in(Events.concat(reader.events()), rows)
    for user in "ann", "bob", "eve":
        own = [row for row in rows if row[0] == user != "eve"]
        left = [rows[n] for n in numbers if rows[n][0] == user]
        assert oracle.sequences_of(left, group) == oracle.sequences_of(own, group, None, most)
