"""The algorithm of the paper, RNP-Miner, on flat arrays. Nothing here does I/O.

A *position* is the number of an itemset in its sequence. An *occurrence* of a pattern gives each
of its itemsets a position, in rising order. Two occurrences are *nonoverlapping* if they differ at
every step, and the *support* is the most occurrences that can be so. Start at `csc.py`.
"""
