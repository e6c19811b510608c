from unittest.mock import patch

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from rnpstream.engine import interner as module
from rnpstream.engine.interner import Interner

odd = st.lists(st.text("a\0é\ud800", max_size=11) | st.just("x" * 3000), max_size=8)
many = st.builds(lambda first, n: [str(first + k) for k in range(n)], *[st.integers(0, 400)] * 2)


@given(st.lists(st.tuples(odd | many, odd | many), max_size=6), st.booleans())
def test_names_keep_distinct_numbers_until_they_are_released(steps, colliding):
    hashes = module._hashes
    with patch.object(module, "_hashes", lambda *a: hashes(*a) & (3 if colliding else -1)):
        names, expected, most = Interner(), {}, 0
        for coming, going in steps:
            for name, number in zip(coming, names.number(coming).tolist(), strict=True):
                assert expected.setdefault(name, number) == number
            most = max(most, len(expected))
            assert list(map(names.find, going[:9])) == list(map(expected.get, going[:9]))
            gone = [expected.pop(name) for name in going if name in expected]
            names.release(np.array(gone, np.int64))
            assert names[np.array(list(expected.values()), np.int64)] == list(expected)
            assert np.flatnonzero(names.in_use()).tolist() == sorted(expected.values())
            assert (len(names), names.span) == (len(expected), most)
