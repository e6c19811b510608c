"""Sequences and patterns of letters, in the forms that the kernels take."""

import numpy as np
from hypothesis import strategies as st

from rnpstream.mining.database import Database
from rnpstream.mining.tree import Tree
from rnpstream.util.arrays import offsets_of

LETTERS = "abcd"

itemsets = st.lists(st.sampled_from(LETTERS), min_size=1, max_size=3, unique=True).map(tuple)
sequences = st.lists(itemsets, max_size=9)
patterns = st.lists(itemsets.map(lambda items: tuple(sorted(items))), min_size=1, max_size=4)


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
    tree, nodes = Tree.of([[list(map(number, itemset)) for itemset in p] for p in patterns])
    walk = tree.walk()
    return walk, np.argsort(walk.nodes)[nodes - 1]
