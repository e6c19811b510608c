"""The three counts of many patterns, as an array with a row for each pattern.

`counts[:, SUPPORT]` is the nonoverlapping occurrences in all sequences, `counts[:, USERS]` the
sequences that have one, and `counts[:, REPEAT_USERS]` those that have two or more. All three add
up over sequences. The columns are in the order of the fields of `Pattern`.
"""

import numpy as np

from rnpstream.util.arrays import Bools, Ints

SUPPORT, USERS, REPEAT_USERS = range(3)
COLUMNS = 3


def zero_counts(patterns: int) -> Ints:
    return np.zeros((patterns, COLUMNS), np.int64)


def any_count(counts: Ints) -> Bools:
    """Which rows have a count that is not zero."""
    some: Bools = (counts[:, SUPPORT] | counts[:, USERS] | counts[:, REPEAT_USERS]) != 0
    return some
