"""This module defines the library's `highlights`, `compare`, `due` and `explain`."""

from __future__ import annotations

import logging
from collections.abc import Iterable
from datetime import date
from typing import Any

from rnpstream.analysis import comparison, explanation
from rnpstream.analysis.due import check_due
from rnpstream.analysis.due import due as find_due
from rnpstream.analysis.highlights import highlights as find_highlights
from rnpstream.analysis.highlights import highlights_summary
from rnpstream.analysis.options import Highlighting, Split
from rnpstream.analysis.records import Difference, DueUser, Highlight, UserOccurrences
from rnpstream.api.inputs import INPUT_OPTIONS, FilePath, Input, Loaded, load_keywords
from rnpstream.api.keywords import convert, documenting, naming_keywords, worded
from rnpstream.api.lists import is_many, items_of, text_of
from rnpstream.api.results import Results, Row
from rnpstream.errors import UsageError
from rnpstream.model import kinds
from rnpstream.model.declaration import Option, build, options_of
from rnpstream.model.options import Mining, PatternFilters
from rnpstream.model.pattern import Itemsets, Pattern, parse_pattern

log = logging.getLogger(__name__)

AnyPattern = str | Pattern | Difference | Iterable[Any]

_FOR_HIGHLIGHTS = [*options_of(Highlighting), *INPUT_OPTIONS]
_FOR_COMPARE = [*options_of(Mining, PatternFilters), *INPUT_OPTIONS]
_LIMIT = Option("limit", kinds.COUNT, "Only the N users with most occurrences.", None, None, False)


@documenting(_FOR_HIGHLIGHTS)
@naming_keywords()
def highlights(
    sequences: Input | None = None,
    count: int | None = None,
    *,
    state: FilePath | None = None,
    **options: Any,
) -> Results[Highlight]:
    """Find the patterns that most exceed chance, each telling something that the others don't.

    Args:
        sequences: Lists, a data frame or paths, as for `mine`.
        state: A daemon's `--state` folder, in place of `sequences`.
        {options}

    Returns:
        Repeats, sequences and baskets in turn. There are none if nothing is significant.

    Example:
        >>> import rnpstream
        >>> visits = [["cart", "pay"]] * 40 + [[f"page{n % 7}", f"page{n % 9}"] for n in range(200)]
        >>> [str(highlight) for highlight in rnpstream.highlights(visits)]
        ['[cart][pay]']
    """
    values = convert({"count": count, **options}, _FOR_HIGHLIGHTS)
    loaded = load_keywords(sequences, state, values)
    found = find_highlights(loaded.dataset, build(Highlighting, values).count)
    summary = highlights_summary(loaded.dataset, found)
    _warn([] if found else [summary])
    return _with_tally(loaded, Results(found, Highlight, worded(summary)))


@documenting(_FOR_COMPARE)
@naming_keywords()
def compare(
    sequences: Input | None = None,
    *,
    by: str | Iterable[Any] | None = None,
    at: str | date | None = None,
    state: FilePath | None = None,
    **options: Any,
) -> Results[Difference]:
    """Find what one group of users, or one span of time, has more of than the other.

    Args:
        sequences: Lists, a data frame or paths, as for `mine`.
        by: Side a is the users with a record such as "type=purchase", even one that `where` drops.
            Or it is a collection of users. Side b is the rest.
        at: Side a is the events from this time on, and side b is those before.
        state: A daemon's `--state` folder, in place of `sequences`.
        {options}

    Returns:
        Each pattern that `mine` would report on either side, strongest evidence first.

    Example:
        >>> import rnpstream
        >>> visits = [["view", "cart"]] * 20 + [["view"]] * 30
        >>> first = rnpstream.compare(visits, by=range(1, 21))[0]
        >>> str(first), first.a.users, first.b.users
        ('[cart]', 20, 0)
    """
    if (by is None) == (at is None):
        raise UsageError("give either by= to split the users, or at= to split time")
    keywords = {"by": None if is_many(by) else by, "at": at, **options}
    values = convert(keywords, [*_FOR_COMPARE, *options_of(Split)])
    mining, filters = build(Mining, values), build(PatternFilters, values)
    loaded = load_keywords(sequences, state, values)
    if by is not None and is_many(by):
        sides = comparison.split_by(loaded.dataset, set(map(text_of, by)), "a name in the list")
    else:
        sides = loaded.sides(build(Split, values))
    differences = comparison.compare(sides, mining, filters)
    _warn(comparison.warnings_about(sides, differences))
    summary = comparison.comparison_summary(sides, differences)
    return _with_tally(loaded, Results(differences, Difference, summary, sides.users))


@documenting(INPUT_OPTIONS)
@naming_keywords()
def due(
    pattern: AnyPattern,
    sequences: Input | None = None,
    *,
    state: FilePath | None = None,
    **options: Any,
) -> Results[DueUser]:
    """Find the users who have taken all of a pattern's steps but the last, and not that one since.

    Args:
        pattern: Text such as "[cart][pay]", a list of itemsets, or a row of another result.
        sequences: Lists, a data frame or paths, as for `mine`.
        state: A daemon's `--state` folder, in place of `sequences`.
        {options}

    Returns:
        The users. Those who have only just passed their usual time come first.

    Example:
        >>> import rnpstream
        >>> visits = {"ann": ["cart", "pay"], "bob": ["cart", "pay", "cart"]}
        >>> [each.user for each in rnpstream.due("cart -> pay", visits)]
        ['bob']
    """
    check_due(itemsets := _itemsets(pattern))
    loaded = load_keywords(sequences, state, convert(options, INPUT_OPTIONS))
    users, summary = find_due(loaded.dataset, itemsets)
    _warn_of_typos(pattern, itemsets, loaded)
    return _with_tally(loaded, Results(users, DueUser, summary))


@documenting([_LIMIT, *INPUT_OPTIONS])
@naming_keywords()
def explain(
    pattern: AnyPattern,
    sequences: Input | None = None,
    *,
    state: FilePath | None = None,
    **options: Any,
) -> Results[UserOccurrences]:
    """Find who has a pattern, and where each occurrence lies. It need not be frequent.

    Args:
        pattern: Text such as "[cart][pay]", a list of itemsets, or a row of another result.
        sequences: Lists, a data frame or paths, as for `mine`.
        state: A daemon's `--state` folder, in place of `sequences`.
        {options}

    Returns:
        The users who have it, most occurrences first.

    Example:
        >>> import rnpstream
        >>> rnpstream.explain("[a][b]", {"ann": ["a", "a", "b", "b"], "bob": ["b", "a"]})
        user  support  occurrences
         ann        2  [1, 3] [2, 4]
        [a][b] has support 2: 1 of 2 users, 1 of them twice or more.
    """
    itemsets, values = _itemsets(pattern), convert(options, [_LIMIT, *INPUT_OPTIONS])
    loaded = load_keywords(sequences, state, values)
    loaded.sequences.limits.check_steps(len(itemsets))
    timelines = loaded.sequences.occurrences(itemsets, values.get("limit"))
    _warn_of_typos(pattern, itemsets, loaded)
    summary = explanation.occurrences_summary(itemsets, loaded.sequences, len(timelines))
    records = map(explanation.occurrences_record, timelines)
    return _with_tally(loaded, Results(records, UserOccurrences, worded(summary)))


def _itemsets(pattern: AnyPattern) -> Itemsets:
    if isinstance(pattern, str):
        return parse_pattern(pattern)
    if isinstance(pattern, Pattern | Difference):
        return pattern.itemsets
    steps = pattern if isinstance(pattern, list | tuple) else ()
    itemsets = tuple(tuple(sorted(set(items_of(step)))) for step in steps)
    if not (itemsets and all(itemsets)):
        raise UsageError(
            "the first argument must be a pattern, such as '[tea][cake]' or [['tea'], ['cake']]"
        )
    return itemsets


def _warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        log.warning("%s", worded(warning))


def _warn_of_typos(pattern: AnyPattern, itemsets: Itemsets, loaded: Loaded) -> None:
    text = pattern if isinstance(pattern, str) else ""
    _warn(explanation.typo_warnings(text, itemsets, loaded.sequences))


def _with_tally(loaded: Loaded, results: Results[Row]) -> Results[Row]:
    """Return the results, with what became of the input's records."""
    if loaded.tally:
        results.skipped, results.rejected = loaded.tally.skips, loaded.tally.rejections
    return results
