"""This module writes records for people, as sentences and tables, and flattens them for CSV.

The sentences are for readers who have never heard of a support.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import Any, NamedTuple

from rnpstream.analysis.records import (
    Difference,
    DueUser,
    Highlight,
    PatternStats,
    SideCounts,
    UserOccurrences,
)
from rnpstream.model.pattern import Itemsets, Pattern, item_text
from rnpstream.util.text import counted, printable
from rnpstream.util.times import SECOND, rough_duration_text

# Each unit is used from two of it up.
_UNITS = (("day", 86_400), ("hour", 3600), ("minute", 60))

Record = Pattern | Difference | DueUser | UserOccurrences

_SHOWN_OCCURRENCES = 5


def sentence(row: PatternStats, name: Callable[[str], str] = item_text) -> str:
    """Return what the statistics of a pattern that occurs say. `name` writes an item."""
    steps = [_listed(list(map(name, itemset))) for itemset in row.itemsets]
    verdict = f"{ratio_text(row.lift)} times chance ({counted(row.users, 'user')})."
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
    """Return a percentage, which is 0% or 100% only if it is exactly that."""
    if 0 < share < 0.001:
        return "<0.1%"
    if 0.999 < share < 1:
        return ">99.9%"
    return f"{share:.1%}" if 0 < share < 0.0995 or 0.99 < share < 1 else f"{share:.0%}"


def ratio_text(ratio: float) -> str:
    """Write a ratio with two significant digits, or all of its whole ones."""
    return f"{ratio:,.0f}" if ratio >= 9.95 else f"{ratio:.2g}"


def span_text(seconds: float) -> str:
    """Return a length of time in one unit, such as `26 days`."""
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


class TextTable(NamedTuple):
    """This is a table for people. A row has cells to align right, and last a pattern or text."""

    headings: tuple[str, ...]
    rows: list[tuple[tuple[str, ...], Itemsets | str]]


def flat_columns(kind: type[Record]) -> dict[str, Callable[[Any], Any]]:
    """Return the columns of a kind of record, as CSV has them, each with how to get its value."""
    columns: dict[str, Callable[[Any], Any]] = {}
    for name in kind.__struct_fields__:
        if name == "itemsets":
            columns["pattern"] = str
        elif name in ("a", "b"):
            for count in SideCounts.__struct_fields__:
                columns[f"{name}_{count}"] = attrgetter(f"{name}.{count}")
        else:
            columns[name] = attrgetter(name)
    return columns


def text_table(
    kind: type[Record], records: Sequence[Any], side_users: tuple[int, int] = (1, 1)
) -> TextTable:
    """Lay out records of one kind. A comparison needs the number of users on each side."""
    if kind is Difference:
        return _differences(records, *side_users)
    return _TABLES[kind](records)


def _patterns(patterns: Sequence[Pattern]) -> TextTable:
    rows = [(_counts(each), each.itemsets) for each in patterns]
    return TextTable(("support", "users", "repeat_users", "pattern"), list(rows))


def _statistics(patterns: Sequence[PatternStats]) -> TextTable:
    timed = any(each.gaps for each in patterns)
    headings = "support", "users", "repeat_users", "confidence", "expected", "lift"
    table = TextTable((*headings, *["median_gaps"] * timed, "pattern"), [])
    for each in patterns:
        confidence = "" if each.confidence is None else share_text(each.confidence)
        cells = *_counts(each), confidence, _estimate(each.expected), f"{each.lift:,.1f}"
        gaps = ", ".join(_duration(median) for _, median, _ in each.gaps or ())
        table.rows.append(((*cells, *[gaps] * timed), each.itemsets))
    return table


def _highlights(highlights: Sequence[Highlight]) -> TextTable:
    rows = [((h.kind, f"{h.support:,}", _estimate(h.expected)), h.sentence) for h in highlights]
    return TextTable(("kind", "support", "expected", "finding"), list(rows))


def _differences(differences: Sequence[Difference], users_a: int, users_b: int) -> TextTable:
    table = TextTable(("a_users", "share", "b_users", "share", "ratio", "p", "pattern"), [])
    for each in differences:
        cells = (
            f"{each.a.users:,}",
            share_text(each.a.users / users_a),
            f"{each.b.users:,}",
            share_text(each.b.users / users_b),
            "only a" if each.ratio is None else ratio_text(each.ratio) if each.ratio else "only b",
            f"{each.p:.1g}" if each.p > 1e-300 else "<1e-300",
        )
        table.rows.append((cells, each.itemsets))
    return table


def _due(users: Sequence[DueUser]) -> TextTable:
    if not any(each.since for each in users):
        return TextTable(("user",), [((), printable(each.user)) for each in users])
    table = TextTable(("since", "waited", "usual", "user"), [])
    for each in users:
        cells = each.since or "", _duration(each.waited_seconds), _duration(each.usual_seconds)
        table.rows.append((cells, printable(each.user)))
    return table


def _occurrences(users: Sequence[UserOccurrences]) -> TextTable:
    table = TextTable(("user", "support", "occurrences"), [])
    for each in users:
        shown = " ".join(map(str, each.occurrences[:_SHOWN_OCCURRENCES]))
        more = " …" * (each.support > _SHOWN_OCCURRENCES)
        table.rows.append(((printable(each.user), f"{each.support:,}"), shown + more))
    return table


_TABLES: dict[type[Record], Callable[[Sequence[Any]], TextTable]] = {
    Pattern: _patterns,
    PatternStats: _statistics,
    Highlight: _highlights,
    DueUser: _due,
    UserOccurrences: _occurrences,
}


def _counts(pattern: Pattern) -> tuple[str, ...]:
    return f"{pattern.support:,}", f"{pattern.users:,}", f"{pattern.repeat_users:,}"


def _estimate(value: float) -> str:
    return f"{value:.1f}" if value < 9.95 else f"{value:,.0f}"


def _duration(seconds: float | None) -> str:
    return "" if seconds is None else rough_duration_text(round(seconds * SECOND))
