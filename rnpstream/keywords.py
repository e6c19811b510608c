"""The keyword options of `mine` and `Miner`, and how Python values become users and items."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from datetime import timedelta
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any, TypedDict
from uuid import UUID

from rnpstream.errors import UsageError
from rnpstream.options import DEFAULT_MAX_PATTERNS, Mining, Only, Reporting, parse_minsup

Name = str | int
Duration = timedelta | str | float  # a number is seconds


class Keywords(TypedDict, total=False):
    """Each means what the flag of the same name means."""

    top: int | None
    min_users: int
    max_length: int | None
    max_patterns: int
    only: Only | None
    min_length: int
    contains: Name | Iterable[Name]
    starts_with: Name | Iterable[Name]
    ends_with: Name | Iterable[Name]
    min_repeat_users: int


def options_of(minsup: int | str | None, keywords: Mapping[str, Any]) -> tuple[Mining, Reporting]:
    for name in keywords.keys() - Keywords.__annotations__:
        near = get_close_matches(name, ["minsup", *Keywords.__annotations__], 1)
        raise TypeError(f"unknown option {name!r}" + "".join(f"; try {n!r}" for n in near))
    given = keywords.get
    mining = Mining(
        parse_minsup(minsup),
        given("top"),
        given("min_users", 1),
        given("max_length"),
        given("max_patterns", DEFAULT_MAX_PATTERNS),
    )
    reporting = Reporting(
        given("only"),
        given("min_length", 1),
        tuple(items_of(given("contains"))),
        tuple(items_of(given("starts_with"))),
        tuple(items_of(given("ends_with"))),
        given("min_repeat_users", 0),
    )
    return mining, reporting


def items_of(itemset: Any) -> list[str]:
    """The items of a collection, or the one item that a single value is."""
    return [text for text in map(text_of, itemset if is_many(itemset) else [itemset]) if text]


def is_many(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes)


def text_of(value: object) -> str:
    """A user or an item as text, as it would be read from JSON. Empty for None and NaN."""
    if isinstance(value, str):
        if not value.isascii() and any("\ud800" <= char <= "\udfff" for char in value):
            raise UsageError(f"{value!r} is not text: it has a lone surrogate")
        return str.strip(value)[:]
    if value is None or (isinstance(value, Real) and value != value):
        return ""
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, Integral | Real | UUID):
        return str(value)
    raise UsageError(f"a user or an item must be text or a number, not {value!r}")
