from functools import partial
from operator import itemgetter

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from rnpstream.engine.encoded_batch import EncodedBatch
from rnpstream.engine.sequences import Sequences
from rnpstream.engine.shard import LocalShards
from rnpstream.model.events import Events
from rnpstream.model.options import Retention

numbers = st.sampled_from([0, 1, 2**16 - 1, 2**16, 2**16 + 1, 2**17, 2**31 - 1])


@given(st.lists(st.tuples(numbers, st.integers(0, 2))), st.booleans())
def test_events_go_by_sequence_then_time_then_arrival(events, timed):
    owners, times = np.array(events, np.int64).reshape(-1, 2).T
    arrival, sizes = np.arange(len(events), dtype=np.int32), np.ones(len(events), np.int64)
    batch = EncodedBatch((), owners.astype(np.int32), times if timed else None, arrival, sizes)
    expected = sorted(range(len(events)), key=lambda e: (owners[e], times[e] * timed))
    assert batch.by_owner().items.tolist() == expected


@given(st.lists(st.lists(st.tuples(st.sampled_from("uv"), st.integers(0, 2), st.integers(0, 3)))))
def test_tie_breaks_order_equal_times_across_epochs(epochs):
    sequences, rows = Sequences(Retention(group="record"), partial(LocalShards, count=2)), []
    for epoch in epochs:
        new = [(u, time, [str(len(rows) + n)], tie) for n, (u, time, tie) in enumerate(epoch)]
        tie_breaks = np.array([row[3] for row in new], np.int64)
        sequences.apply(Events.of([row[:3] for row in new], tie_break=tie_breaks), None)
        rows += new
    held = Events.concat(sequences.held())
    tie_breaks, times = held.extras.get("tie_break", []), [] if held.times is None else held.times
    found = zip(held.users, times, [[item] for item in held.items], tie_breaks, strict=True)
    assert sorted(found, key=itemgetter(0)) == sorted(rows, key=itemgetter(0, 1, 3))
