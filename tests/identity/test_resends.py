import numpy as np
import pyarrow as pa
import pytest

import rnpstream
from rnpstream.identity.resends import Lateness, SeenEvents, keyed
from rnpstream.model.events import RESEND_KEY, Events
from rnpstream.model.texts import Texts
from tests.support.daemon import write


def keys(rows, ids, origins=None):
    origins = np.arange(len(rows)) if origins is None else np.array(origins)
    return keyed(Events.of(rows, event_id=ids), origins).extras[RESEND_KEY].tolist()


def test_the_keys_that_a_state_holds_never_change():
    rows = [
        ("ann", 0, ["tea"]),
        ("ann", 0, ["a long item of many bytes", "é"]),
        ("bob", 0, ["tea"]),
    ]
    assert keys(rows, ["m1", "m2", "m2"], [0, 1, 1]) == [
        -53518581772075010,
        6200813274627862861,
        -9173782211611512433,
    ]


def test_a_key_goes_by_the_id_and_the_items_in_any_order_or_form():
    rows = [("ann", 0, list(items)) for items in ("ab", "ba", "ab", "a", "ab")]
    ids = ["1", "1", "2", "1", ""]
    same, turned, other_id, other_items, none = found = keys(rows, ids)
    assert (same, none) == (turned, 0)
    assert len({same, other_id, other_items, none}) == 4
    assert keys(rows, Texts(pa.array(ids))) == found


def test_the_events_of_one_record_are_resends_only_if_all_of_it_is_the_same():
    rows = [("ann", 0, [item]) for item in "aba" + "aba" + "ab"]
    events = keyed(Events.of(rows, event_id=["1"] * 8), np.array([0, 0, 0, 1, 1, 1, 2, 2]))
    marks = SeenEvents(10).resends(events, Lateness())
    assert marks.tolist() == [False] * 3 + [True] * 3 + [False] * 2


@pytest.mark.parametrize(("window", "max_history"), [(500, None), (0, 100)])
def test_memory_is_steady_on_an_endless_stream(window, max_history):
    seen, sizes = SeenEvents(200, max_history), []
    for now in range(0, 100_000, 1000):
        times = [*range(now, now + 1000), now + 800]  # the last is a resend
        events = Events.of([(f"u{t % 3}", t, ["a"]) for t in times], event_id=list(map(str, times)))
        lateness = Lateness(newest=now - 1, now=now - 1, window=window)
        marks = seen.resends(keyed(events, np.arange(1001)), lateness)
        assert np.flatnonzero(marks).tolist() == [1000]
        sizes.append(seen.nbytes)
    assert max(sizes[10:]) == max(sizes[:10]) < 150_000


@pytest.mark.parametrize(("field", "support"), [("batch[].id", 2), ("id", 4)])
def test_a_list_of_events_can_have_one_id_or_one_for_each(tmp_path, field, support):
    def batch(name, *ids):
        events = [{"id": id, "time": 100 + n, "item": "a"} for n, id in enumerate(ids)]
        return {"user": "ann", "id": name, "batch": events}

    records = [batch("first", "1", "1", "2"), batch("first", "1", "1", "2"), batch("next", "2")]
    options = {"time": "batch[].time", "item": "batch[].item", "group": "record", "max_length": 1}
    [found] = rnpstream.mine(write(tmp_path / "in.jsonl", records), 1, event_id=field, **options)
    assert found.support == support
