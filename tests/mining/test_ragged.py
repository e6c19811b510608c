import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from rnpstream.mining.ragged import Ragged
from rnpstream.util.arrays import offsets_of

contents = st.dictionaries(st.integers(0, 5), st.lists(st.integers(0, 99), max_size=30))


@given(st.lists(contents, max_size=12))
def test_rows_keep_their_content_as_others_move(assignments):
    ragged, expected = Ragged(np.int32), {}
    ragged.allow(6)
    for rows in assignments:
        lengths = np.array(list(map(len, rows.values())), np.int64)
        values = np.array([value for row in rows.values() for value in row], np.int32)
        ragged.assign(np.array(list(rows), np.int64), offsets_of(lengths)[:-1], lengths, values)
        expected |= rows
        for row, content in expected.items():
            assert (
                ragged.columns[0][ragged.starts[row] :][: ragged.lengths[row]].tolist() == content
            )
        assert ragged.size == sum(map(len, expected.values()))
