"""Findings in plain words, for readers who have never heard of a support."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from rnpstream.analysis.records import Highlight, PatternStats
from rnpstream.model.pattern import item_text
from rnpstream.util.text import counted

# Each unit is used from two of it up.
_UNITS = (("day", 86_400), ("hour", 3600), ("minute", 60))


def sentence(row: PatternStats, name: Callable[[str], str] = item_text) -> str:
    """What the statistics of a pattern that occurs say. `name` writes an item."""
    steps = [_listed(list(map(name, itemset))) for itemset in row.itemsets]
    verdict = f"{lift_text(row.lift)} ({counted(row.users, 'user')})."
    if isinstance(row, Highlight) and row.caveat:
        verdict += f" {row.caveat}"
    if len(steps) == 1:
        verb = "come together" if len(row.itemsets[0]) > 1 else "occurs"
        return f"{steps[0]} {verb} {counted(row.support, 'time')}; {verdict}"

    is_repeat = len(steps) == 2 and steps[0] == steps[1]
    claim = f"{' then '.join(steps[:-1])} is followed by {'another' if is_repeat else steps[-1]}"
    if row.gaps:
        median = row.gaps[-1][1]
        claim += f", typically {span_text(median)} later" if median else ", typically at once"
    return f"{share_text(row.confidence or 0)} of the time, {claim}; {verdict}"


def share_text(share: float) -> str:
    """A percentage, which is 0% or 100% only if it is exactly that."""
    if 0 < share < 0.001:
        return "<0.1%"
    if 0.999 < share < 1:
        return ">99.9%"
    return f"{share:.1%}" if 0 < share < 0.0995 or 0.99 < share < 1 else f"{share:.0%}"


def lift_text(lift: float) -> str:
    return f"{ratio_text(lift)} times chance"


def ratio_text(ratio: float) -> str:
    """With two significant digits, or all of its whole ones."""
    return f"{ratio:,.0f}" if ratio >= 9.95 else f"{ratio:.2g}"


def span_text(seconds: float) -> str:
    """A length of time in one unit, such as `26 days`."""
    for unit, size in _UNITS:
        if seconds >= 2 * size or seconds == size:
            return counted(_rounded(seconds / size), unit)
    if 0 < seconds < 1:
        return f"{ratio_text(seconds * 1000)} ms"
    return counted(_rounded(seconds), "second")


def _rounded(number: float) -> int:
    """A half goes up, as in the pages that show the same figure."""
    return int(number + 0.5)


def _listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
