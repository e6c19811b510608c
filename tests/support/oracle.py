"""The paper's definitions, written to be obviously right. It shares no code with rnpstream."""

import math
from fractions import Fraction
from functools import cache
from itertools import islice, pairwise
from math import inf


def occurrences(pattern, sequence, **limits):
    """Definition 2: every rising choice of positions whose itemsets hold the pattern's."""
    found = [()]
    for want in pattern:
        there = [at for at, itemset in enumerate(sequence) if set(want) <= set(itemset)]
        found = [(*places, at) for places in found for at in there if not places or at > places[-1]]
    return [places for places in found if not limits or keeps_to(places, sequence, **limits)]


class Timed(set):
    """An itemset that knows its time."""

    def __init__(self, items=(), time=0):
        super().__init__(items)
        self.time = time


def keeps_to(places, sequence, within=inf, max_gap=inf, min_gap=0, max_skip=inf, session_gap=inf):
    times = [getattr(itemset, "time", 0) for itemset in sequence]
    return (
        times[places[-1]] - times[places[0]] <= within
        and all(min_gap <= times[b] - times[a] <= max_gap for a, b in pairwise(places))
        and all(b - a - 1 <= max_skip for a, b in pairwise(places))
        and all(b - a <= session_gap for a, b in pairwise(times[places[0] : places[-1] + 1]))
    )


def support_by_search(pattern, sequence, **limits):
    """Definition 3, by trying every set of pairwise nonoverlapping occurrences."""

    @cache
    def most(left):
        if not left:
            return 0
        apart = tuple(o for o in left[1:] if all(a != b for a, b in zip(o, left[0], strict=True)))
        return max(1 + most(apart), most(left[1:]))

    return most(tuple(occurrences(pattern, sequence, **limits)))


def leftmost(pattern, sequence, **limits):
    """As many occurrences as that, for longer sequences: take the leftmost until none is left."""
    there = [[at for at, has in enumerate(sequence) if set(want) <= set(has)] for want in pattern]

    def finished(places):
        if len(places) > 1 and limits and not keeps_to(places, sequence, **limits):
            return None
        if len(places) == len(pattern):
            return places
        later = (at for at in there[len(places)] if not places or at > places[-1])
        # Without limits, a later position can do nothing that the first can't.
        tried = later if limits else islice(later, 1)
        return next(filter(None, (finished((*places, at)) for at in tried)), None)

    taken = []
    while all(there) and (places := finished(())):
        taken.append(places)
        there = [[at for at in free if at > used] for free, used in zip(there, places, strict=True)]
    return taken


def support(pattern, sequence, **limits):
    return len(leftmost(pattern, sequence, **limits))


def counts(pattern, sequences, **limits):
    supports = [support(pattern, sequence, **limits) for sequence in sequences]
    return sum(supports), sum(n > 0 for n in supports), sum(n > 1 for n in supports)


def rnps(sequences, minsup, min_users=1, max_length=None, give_up=inf, **limits):
    """Definition 4, by I- and S-extension: {pattern: counts}. None if there are over `give_up`."""
    items = sorted({item for sequence in sequences for itemset in sequence for item in itemset})
    found, waiting = {}, [((item,),) for item in items]
    while waiting:
        pattern = waiting.pop()
        three = counts(pattern, sequences, **limits)
        if three[0] < minsup or three[1] < min_users:
            continue
        found[pattern] = three
        if len(found) > give_up:
            return None
        if sum(map(len, pattern)) != max_length:
            waiting += [(*pattern, (item,)) for item in items]
            waiting += [(*pattern[:-1], (*pattern[-1], i)) for i in items if i > pattern[-1][-1]]
    return found


def mine(sequences, minsup=1, top=inf, max_patterns=inf, **options):
    """The threshold in force under these options, and its RNPs."""
    if isinstance(minsup, str):
        minsup = max(1, math.ceil(Fraction(minsup.rstrip("%")) / 100 * len(sequences)))
    while (found := rnps(sequences, minsup, give_up=min(top, max_patterns), **options)) is None:
        minsup += 1
    return minsup, found


def contains(larger, smaller):
    return larger != smaller and support(smaller, larger) > 0


def less_one_item(pattern):
    for at, itemset in enumerate(pattern):
        for item in itemset:
            rest = tuple(other for other in itemset if other != item)
            yield (*pattern[:at], *([rest] if rest else []), *pattern[at + 1 :])


def closed(found):
    held = {(p, three[0]) for q, three in found.items() for p in less_one_item(q)}
    return {p: three for p, three in found.items() if (p, three[0]) not in held}


def maximal(found):
    held = {p for q in found for p in less_one_item(q)}
    return {p: three for p, three in found.items() if p not in held}


def reported(
    found, only=None, min_length=1, min_steps=1, no_runs=False, min_repeat_users=0, **items
):
    """What is left by `only` and then by the filters."""
    found = {"closed": closed, "maximal": maximal}.get(only, dict)(found)
    return {
        pattern: three
        for pattern, three in found.items()
        if sum(map(len, pattern)) >= min_length
        and len(pattern) >= min_steps
        and not (no_runs and any(a == b for a, b in pairwise(pattern)))
        and set(items.get("contains", ())) <= set().union(*pattern)
        and set(items.get("starts_with", ())) <= set(pattern[0])
        and set(items.get("ends_with", ())) <= set(pattern[-1])
        and three[2] >= min_repeat_users
    }


def best(count, found):
    """The first patterns in the order that `mine` prints."""
    ordered = sorted(found, key=lambda p: (-found[p][0], sum(map(len, p)), p))
    return {pattern: found[pattern] for pattern in ordered[:count]}


def sequences_of(events, group="time", window_start=None, max_history=None):
    """The sequences that (user, time, items) events make. Time is None in untimed input."""
    users = {}
    for arrival, (user, time, items) in enumerate(events):
        if window_start is None or time >= window_start:
            key = (time or 0, arrival if time is None or group == "record" else 0)
            users.setdefault(user, {}).setdefault(key, Timed(time=time or 0)).update(items)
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
