import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from rnpstream.mining.database import Ragged

# By row: how many entries it loses at its start, those that it gains, and whether it is copied.
change = st.tuples(st.integers(0, 30), st.lists(st.integers(0, 99), max_size=30), st.booleans())


@given(st.lists(st.dictionaries(st.integers(0, 5), change, min_size=1), max_size=12))
def test_rows_keep_their_content_as_others_move(rounds):
    ragged, expected = Ragged(np.int32), {row: [] for row in range(6)}
    ragged.allow(6)
    for changes in rounds:
        rows, (losses, gains, copied) = np.array(list(changes)), zip(*changes.values(), strict=True)
        added = np.array(list(map(len, gains)))
        old_starts, old_ends = ragged.make_room(rows, added, np.array(copied))
        (column,), starts, ends = ragged.columns, ragged.starts[rows], ragged.ends[rows]
        for at, row in enumerate(changes):
            column[ends[at] : ends[at] + added[at]] = gains[at]
            if copied[at]:
                column[starts[at] : ends[at]] += 1
            assert column[old_starts[at] : old_ends[at]].tolist() == expected[row]
            expected[row] = [*(value + copied[at] for value in expected[row]), *gains[at]]
            del expected[row][: losses[at]]
        ragged.set_spans(rows, np.minimum(starts + losses, ends + added), ends + added)
        spans = zip(ragged.starts, ragged.ends, strict=True)
        assert [column[start:end].tolist() for start, end in spans] == list(expected.values())
        assert ragged.size == sum(map(len, expected.values()))
