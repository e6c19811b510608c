"""The statistics of patterns: confidence, expected support, lift, and the time between steps."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rnpstream.analysis.dataset import Dataset, Numbered
from rnpstream.analysis.deals import DEALS, Deals
from rnpstream.analysis.gaps import gap_quartiles
from rnpstream.analysis.progress import Progress, no_progress
from rnpstream.analysis.records import PatternStats
from rnpstream.mining.tree import walk_through
from rnpstream.model.counts import SUPPORT
from rnpstream.model.pattern import Itemsets

# After each of these numbers of deals, a pattern stops if they have given it enough occurrences in
# all, which makes its estimate good to about 4%. One that is too rare for that stops at `DEALS`.
_STAGES = (2, 4, DEALS, 16, 24)
_ENOUGH = 600
_RARE = 10  # occurrences in a deal


def statistics(
    dataset: Dataset, patterns: Sequence[Itemsets], progress: Progress = no_progress
) -> list[PatternStats]:
    """The counts and statistics of any patterns. None depends on which others are asked for."""
    distinct = list(dict.fromkeys(patterns))
    numbered = dataset.numbered(distinct)
    prefixes = [pattern[:-1] or pattern for pattern in numbered]
    counts, of_prefixes = np.split(dataset.count_walk(*walk_through(numbered + prefixes)), 2)
    columns = (
        distinct,
        counts.tolist(),
        of_prefixes[:, SUPPORT].tolist(),
        expected_supports(dataset, numbered, progress).tolist(),
        gap_quartiles(dataset, numbered, counts[:, SUPPORT], progress),
    )
    found = {}
    for itemsets, (support, users, repeaters), of_prefix, expected, gaps in zip(
        *columns, strict=True
    ):
        confidence = support / of_prefix if len(itemsets) > 1 and of_prefix else None
        lift = support / max(expected, 1)
        found[itemsets] = PatternStats(
            itemsets, support, users, repeaters, confidence, expected, lift, gaps
        )
    return [found[pattern] for pattern in patterns]


def expected_supports(
    dataset: Dataset, patterns: Sequence[Numbered], progress: Progress = no_progress
) -> NDArray[np.float64]:
    """Each pattern's mean support over some random deals."""
    deals, dealt = Deals(dataset), 0
    totals, expected = np.zeros(len(patterns), np.int64), np.zeros(len(patterns))
    uncertain = np.arange(len(patterns))
    for stage in _STAGES:
        if not len(uncertain):
            break
        walk, places = walk_through(patterns[index] for index in uncertain.tolist())
        for number in range(dealt, stage):
            progress("Estimating chance", number, _STAGES[-1])
            totals[uncertain] += dataset.count_walk(walk, places, deals[number])[:, SUPPORT]
        expected[uncertain], dealt = totals[uncertain] / stage, stage
        is_rare = (expected < _RARE) & (stage >= DEALS)
        uncertain = uncertain[((totals < _ENOUGH) & ~is_rare)[uncertain]]
    return expected
