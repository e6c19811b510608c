"""Sequences and patterns of letters, in the forms that the kernels take."""

import numpy as np
from hypothesis import strategies as st

from rnpstream.mining.database import Database
from rnpstream.mining.tree import walk_through
from rnpstream.util.arrays import offsets_of

LETTERS = "abcd"

itemsets = st.lists(st.sampled_from(LETTERS), min_size=1, max_size=3, unique=True).map(tuple)
sequences = st.lists(itemsets, max_size=9)
patterns = st.lists(itemsets.map(lambda items: tuple(sorted(items))), min_size=1, max_size=4)
limits = st.fixed_dictionaries(
    {},
    optional={
        "within": st.integers(2, 8),
        "max_gap": st.integers(2, 4),
        "min_gap": st.integers(0, 2),
        "max_skip": st.integers(0, 2),
        "session_gap": st.integers(2, 3),
    },
)


def number(letter):
    return ord(letter) - ord("a")


def steps_of(sequence):
    steps = [number(x) << 1 | (k > 0) for itemset in sequence for k, x in enumerate(itemset)]
    return np.array(steps, np.int32)


def database_of(sequences):
    rows = [steps_of(sequence) for sequence in sequences]
    offsets = offsets_of(np.array([len(row) for row in rows], np.int64))
    return Database(np.concatenate([steps_of([]), *rows]), offsets[:-1], offsets[1:])


def walk_of(patterns):
    """A walk through the patterns, and the place of each in it."""
    return walk_through([[list(map(number, itemset)) for itemset in p] for p in patterns])
