"""Settings that send tiny inputs down the paths that only large ones take by default."""

from contextlib import ExitStack, contextmanager
from unittest.mock import patch

from hypothesis import strategies as st

_CHOICES = {
    "rnpstream.engine.search.FEW_ITEMS": [0, 2, 32],
    "rnpstream.engine.search.MOST_PATTERNS": [2, 30_000],
    "rnpstream.engine.search.MOST_CANDIDATES": [3, 300_000],
    "rnpstream.engine.search.LONG": [3, 12],
    "rnpstream.engine.search.NEAR": [0.6, 0.85, 1],
    "rnpstream.engine.encoded_batch.RUN_EVENTS": [1, 400_000],
    "rnpstream.engine.encoded_batch._NEIGHBOURS": [0, 6],
    "rnpstream.engine.sequences.MOST_STAGED": [5, 2_000_000],
    "rnpstream.engine.recount.CACHE_BYTES": [200, 1 << 20],
    "rnpstream.engine.sequences._CHUNK": [3, 1000],
    "rnpstream.engine.tracking.MOST_STEPS": [1, 2_000_000],
    "rnpstream.mining.counting.MOST_ITEMSETS": [0, 2, 255],
    "rnpstream.mining.counting.PLANE_BYTES": [800, 32 << 20],
    "rnpstream.engine.anchored_search.MOST_CANDIDATES": [1, 300_000],
    "rnpstream.engine.anchored_search.SPARE_NODES": [0, 1000],
    "rnpstream.mining.counting.MOST_SEQUENCES": [2, 1 << 17],
    "rnpstream.mining.csc_pairs.MOST_CELLS": [0, 1 << 20],
    "rnpstream.mining.csc_pairs._PIECE": [1, 64],
    "rnpstream.mining.limited.GROUP_STEPS": [1, 8192],
    "rnpstream.mining.reach._PIECE": [1, 64],
    "rnpstream.mining.pruning._PIECE": [1, 3, 128],
    "rnpstream.mining.parallel._STEPS_A_THREAD": [1, 100_000],
}

tunings = st.fixed_dictionaries({name: st.sampled_from(all_) for name, all_ in _CHOICES.items()})


@contextmanager
def tuned(tuning):
    with ExitStack() as stack:
        for name, value in tuning.items():
            stack.enter_context(patch(name, value))
        yield
