"""The quick way from lists gives what the general one does, or declines."""

import sys
from datetime import datetime

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from rnpstream.api.lists import flat_texts

TEXTS = st.one_of(st.text(max_size=3), st.sampled_from(["a", "é", "x" * 32, "y" * 256]))
ITEMSETS = st.one_of(TEXTS, st.lists(TEXTS, max_size=3), st.tuples(TEXTS))


@given(st.lists(st.lists(ITEMSETS, max_size=3), max_size=3))
@example([[["a"] * 16, ["b"] * 70_000], ["c" * 70_000] * 17, *[[]] * 20])
def test_it_finds_every_item_or_declines(rows):
    itemsets = [(n, [s] if isinstance(s, str) else s) for n, row in enumerate(rows) for s in row]
    items = [item for _, itemset in itemsets for item in itemset]
    if (flat := flat_texts(rows)) is None:
        usual = all(item.isascii() and item.isalnum() for item in items)
        assert not (usual and itemsets and itemsets[0][1])
        return
    data, starts, ends = flat.names
    assert [bytes(data[s:e]).decode() for s, e in zip(starts, ends, strict=True)] == items
    assert all(item and item == item.strip() for item in items)
    assert list(zip(flat.owners, flat.sizes, strict=True)) == [(n, len(s)) for n, s in itemsets]


def test_it_declines_every_kind_of_space():
    for space in filter(str.isspace, map(chr, range(sys.maxunicode + 1))):
        assert flat_texts([["a" + space]]) is flat_texts([[space + "a"]]) is None


@pytest.mark.parametrize("other", [1, None, 1.5, b"a", {"a": 1}, [["a"]], object(), 2**70])
def test_it_declines_what_is_not_text(other):
    assert flat_texts([["a", other]]) is None
    assert flat_texts([[datetime(2025, 1, 1)]]) is None
