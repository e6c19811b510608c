"""The algorithm of the paper, RNP-Miner, on flat arrays. Nothing here does I/O.

A *position* is the number of an itemset in its sequence. An *occurrence* of a pattern gives each
of its itemsets a position, in rising order. Two occurrences are *nonoverlapping* if they differ at
every step, and the *support* is the most occurrences that can be so.

The paper's parts are the position dictionary (`positions.py`), CSC (`csc.py`, where to start), the
pattern join (`join.py`) and the two pruning strategies (`pruning.py`). `csc_lanes.py` and
`csc_pairs.py` are faster forms of CSC, `reach.py` and `limited.py` count under limits, and
`counting.py` chooses among them.
"""
