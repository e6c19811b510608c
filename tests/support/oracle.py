"""The paper's definitions, written to be obviously right. It shares no code with rnpstream."""

import math
from fractions import Fraction
from functools import cache
from itertools import combinations


def occurrences(pattern, sequence):
    """Definition 2: every rising choice of positions whose itemsets hold the pattern's."""
    return [
        places
        for places in combinations(range(len(sequence)), len(pattern))
        if all(set(want) <= set(sequence[at]) for want, at in zip(pattern, places, strict=True))
    ]


def support_by_search(pattern, sequence):
    """Definition 3, by trying every set of pairwise nonoverlapping occurrences."""

    @cache
    def most(left):
        if not left:
            return 0
        apart = tuple(o for o in left[1:] if all(a != b for a, b in zip(o, left[0], strict=True)))
        return max(1 + most(apart), most(left[1:]))

    return most(tuple(occurrences(pattern, sequence)))


def support(pattern, sequence):
    """The same number for longer sequences: take the leftmost occurrence until none is left."""
    used = [set() for _ in pattern]
    while True:
        at = -1
        for want, taken in zip(pattern, used, strict=True):
            later = range(at + 1, len(sequence))
            at = next((i for i in later if i not in taken and set(want) <= set(sequence[i])), None)
            if at is None:
                return len(used[-1])
            taken.add(at)


def counts(pattern, sequences):
    supports = [support(pattern, sequence) for sequence in sequences]
    return sum(supports), sum(n > 0 for n in supports), sum(n > 1 for n in supports)


def rnps(sequences, minsup, min_users=1, max_length=None, give_up=math.inf):
    """Definition 4, by I- and S-extension: {pattern: counts}. None if there are over `give_up`."""
    items = sorted({item for sequence in sequences for itemset in sequence for item in itemset})
    found, waiting = {}, [((item,),) for item in items]
    while waiting:
        pattern = waiting.pop()
        three = counts(pattern, sequences)
        if three[0] < minsup or three[1] < min_users:
            continue
        found[pattern] = three
        if len(found) > give_up:
            return None
        if sum(map(len, pattern)) != max_length:
            waiting += [(*pattern, (item,)) for item in items]
            waiting += [(*pattern[:-1], (*pattern[-1], i)) for i in items if i > pattern[-1][-1]]
    return found


def mine(sequences, minsup=1, top=math.inf, max_patterns=math.inf, **limits):
    """The threshold in force under these options, and its RNPs."""
    if isinstance(minsup, str):
        minsup = max(1, math.ceil(Fraction(minsup.rstrip("%")) / 100 * len(sequences)))
    while (found := rnps(sequences, minsup, give_up=min(top, max_patterns), **limits)) is None:
        minsup += 1
    return minsup, found


def contains(larger, smaller):
    return larger != smaller and support(smaller, larger) > 0


def closed(found):
    return {
        p: three
        for p, three in found.items()
        if not any(found[q][0] == three[0] and contains(q, p) for q in found)
    }


def maximal(found):
    return {p: three for p, three in found.items() if not any(contains(q, p) for q in found)}


def sequences_of(events, group="time", window_start=None, max_history=None):
    """The sequences that (user, time, items) events make. Time is None in untimed input."""
    users = {}
    for arrival, (user, time, items) in enumerate(events):
        if window_start is None or time >= window_start:
            key = (time or 0, arrival if time is None or group == "record" else 0)
            users.setdefault(user, {}).setdefault(key, set()).update(items)
    ordered = [[itemsets[key] for key in sorted(itemsets)] for itemsets in users.values()]
    return [sequence[-max_history:] if max_history else sequence for sequence in ordered]


def fold(records, into=None):
    """The set that decoded output records add up to. Fails on a change that makes no sense."""
    patterns = {} if into is None else into
    for record in records:
        if record["type"] in ("added", "updated", "removed"):
            pattern = tuple(map(tuple, record["pattern"]))
            assert (pattern in patterns) == (record["type"] != "added"), record
            if record["type"] == "removed":
                del patterns[pattern]
            else:
                patterns[pattern] = record["support"], record["users"], record["repeat_users"]
    return patterns
