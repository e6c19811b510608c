import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from rnpstream.engine.store import _order

numbers = st.sampled_from([0, 1, 2**16 - 1, 2**16, 2**16 + 1, 2**17, 2**31 - 1])


@given(st.lists(st.tuples(numbers, st.integers(0, 2))), st.booleans())
def test_events_go_by_sequence_then_time_then_arrival(events, timed):
    sequences, times = np.array(events, np.int64).reshape(-1, 2).T
    expected = sorted(range(len(events)), key=lambda e: (sequences[e], times[e] * timed))
    assert _order(sequences.astype(np.int32), times if timed else None).tolist() == expected
