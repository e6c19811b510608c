"""The paper's ways to make candidates, each as a search that asks whether a pattern is frequent."""

from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from math import comb

from rnpstream.engine.coordinator import Engine
from rnpstream.engine.epoch import EpochInput
from rnpstream.model.events import Events
from rnpstream.model.options import Mining, PatternFilters, Retention
from tools.reference import Pattern, join

Database = list[list[list[str]]]
IsFrequent = Callable[[Pattern], bool]


def by_join(items: list[str], is_frequent: IsFrequent) -> None:
    """RNP-Miner: join items into itemsets, then itemsets into patterns."""
    itemsets = []
    grown = [(item,) for item in items if is_frequent(((item,),))]
    while grown:
        itemsets += grown
        grown = [c for c in join(grown) if c[-2] < c[-1] and is_frequent((c,))]
    level = [(itemset,) for itemset in itemsets]
    while level:
        level = list(filter(is_frequent, join(level)))


def by_enumeration(
    items: list[str], is_frequent: IsFrequent, depth_first: bool = False, prune_items: bool = True
) -> None:
    """Extend each frequent pattern by each frequent item, or without `prune_items` by each item."""
    frequent = [item for item in items if is_frequent(((item,),))]
    waiting = deque(((item,),) for item in frequent)
    while waiting:
        pattern = waiting.pop() if depth_first else waiting.popleft()
        waiting += filter(is_frequent, extensions(pattern, frequent if prune_items else items))


def extensions(pattern: Pattern, items: list[str]) -> Iterator[Pattern]:
    """The S-extensions and I-extensions."""
    for item in items:
        yield (*pattern, (item,))
        if item > pattern[-1][-1]:
            yield (*pattern[:-1], (*pattern[-1], item))


SEARCHES = {
    "Join": by_join,
    "RNP-B": by_enumeration,
    "RNP-D": partial(by_enumeration, depth_first=True),
    "RNP-PUP": partial(by_enumeration, prune_items=False),
}


def asked_by(search: Callable[..., None], items: list[str], rnps: set[Pattern]) -> int:
    """How many candidates a search makes. It must come upon every RNP."""
    asked, missed = 0, set(rnps)

    def is_frequent(pattern: Pattern) -> bool:
        nonlocal asked
        asked += 1
        missed.discard(pattern)
        return pattern in rnps

    search(items, is_frequent)
    if missed:
        raise AssertionError(f"the search missed {len(missed)} RNPs")
    return asked


def without_pattern_pruning(items: list[str], rnps: set[Pattern]) -> int:
    """RNP-PUI, which tries all patterns of frequent items until a length has no RNP."""
    frequent = sum(((item,),) in rnps for item in items)
    longest = max((sum(map(len, pattern)) for pattern in rnps), default=0)
    of_length = [1]  # how many patterns the frequent items make: a shorter one, then an itemset
    for length in range(1, longest + 2):
        sizes = range(1, length + 1)
        of_length.append(sum(of_length[length - size] * comb(frequent, size) for size in sizes))
    return len(items) + sum(of_length[2:])


def count_candidates(sequences: Database, minsup: int) -> dict[str, int]:
    """The candidates of each of the paper's algorithms, and of this package."""
    engine = Engine(Mining(minsup=minsup), Retention(), PatternFilters(), once=True)
    events = Events.of(
        (str(user), None, itemset) for user, row in enumerate(sequences) for itemset in row
    )
    work = engine.refresh(EpochInput(events)).work
    items, rnps = sorted(set(events.items)), {pattern.itemsets for pattern in engine.rnps()}
    return {
        "Items": len(items),
        "rnpstream": work.candidates_counted,
        **{name: asked_by(search, items, rnps) for name, search in SEARCHES.items()},
        "RNP-PUI": without_pattern_pruning(items, rnps),
    }
