"""The keyword options of `mine` and `Miner`, and how Python values become users and items."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from datetime import UTC, timedelta, tzinfo
from difflib import get_close_matches
from numbers import Real
from typing import Any, Literal, TypedDict, TypeGuard

import numpy as np

from rnpstream.errors import UsageError
from rnpstream.options import (
    DEFAULT_MAX_PATTERNS,
    Group,
    Mining,
    Only,
    Reading,
    Reporting,
    Retention,
    parse_minsup,
)
from rnpstream.sources.texts import value_text
from rnpstream.text import is_unicode
from rnpstream.times import duration
from rnpstream.zones import parse_zone

Name = str | int
Duration = timedelta | str | float  # a number is seconds
Grouping = Literal["time", "record"] | Duration


class Keywords(TypedDict, total=False):
    """Each means what the flag of the same name means."""

    top: int | None
    min_users: int
    max_length: int | None
    max_patterns: int
    only: Only | None
    min_length: int
    contains: Name | Iterable[Name] | None
    starts_with: Name | Iterable[Name] | None
    ends_with: Name | Iterable[Name] | None
    min_repeat_users: int


class FrameKeywords(TypedDict, total=False):
    """Those of `mine` that only a data frame can have."""

    user: Name | None
    time: Name | None
    item: Name | Iterable[Name] | None
    where: str | Iterable[str] | None
    group: Grouping
    timezone: tzinfo | str
    time_format: str | None
    window: Duration | None
    slide: Duration | None


class MineKeywords(Keywords, FrameKeywords, total=False):
    max_history: int | None


def check_names(keywords: Iterable[str], known: Iterable[str]) -> None:
    for name in sorted({*keywords} - {*known}):
        near = get_close_matches(name, ["minsup", *known], 1)
        raise TypeError(f"unknown option {name!r}" + "".join(f"; try {n!r}" for n in near))


def options_of(minsup: int | str | None, keywords: Mapping[str, Any]) -> tuple[Mining, Reporting]:
    given = _given(keywords).get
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


def retention_of(
    group: Grouping | None, window: Duration | None, slide: Duration | None, history: int | None
) -> Retention:
    by: Group = "record" if group == "record" else "time"
    if group is not None and group != by:
        by = _duration(group, "group, if not 'time' or 'record'")
    width = None if window is None else _duration(window, "window")
    return Retention(by, width, None if slide is None else _duration(slide, "slide"), history)


def reading_of(keywords: Mapping[str, Any], group: Group) -> Reading:
    given = _given(keywords).get
    user, time = (None if given(name) is None else str(given(name)) for name in ("user", "time"))
    if isinstance(given("where"), Mapping):
        raise UsageError("where takes text such as 'type=view', or a list of such texts")
    return Reading(
        user=user,
        time=time,
        time_format=given("time_format"),
        timezone=zone_of(given("timezone", UTC)),
        items=tuple(map(str, _listed(given("item", ())))),
        where=tuple(map(str, _listed(given("where", ())))),
        group=group,
    )


def zone_of(timezone: tzinfo | str) -> tzinfo:
    if not isinstance(timezone, tzinfo):
        return parse_zone(str(timezone))
    # Put on a naive time, one of pytz's zones would give its offset of the 19th century.
    return parse_zone(name) if (name := getattr(timezone, "zone", None)) else timezone


def items_of(itemset: Any) -> list[str]:
    """The items of a collection, or the one item that a single value is."""
    return [text for text in map(text_of, _listed(itemset)) if text]


def is_many(value: object) -> bool:
    return not isinstance(value, (str, bytes)) and isinstance(value, Iterable)


def is_number(value: object) -> TypeGuard[float]:
    return isinstance(value, Real) and not isinstance(value, bool | np.timedelta64)


def text_of(value: object) -> str:
    """A user or an item as text, by the rule for files. Empty for a missing value."""
    try:
        # A subclass, such as an enum's member, may print as something other than its text.
        text = str.strip(value) if isinstance(value, str) else value_text(value)
    except (TypeError, UnicodeError):
        if value is None or type(value).__name__ == "NAType":  # pandas.NA
            return ""
        raise UsageError(f"a user or an item must be text or a number, not {value!r}") from None
    if not is_unicode(text):
        raise UsageError(f"{value!r} is not text: it has a lone surrogate")
    return text


def _given(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """None stands for an option's default."""
    return {name: value for name, value in keywords.items() if value is not None}


def _listed(value: Any) -> Iterable[Any]:
    return value if is_many(value) else [value]


def _duration(value: object, option: str) -> int:
    try:
        if isinstance(value, str | timedelta):
            return duration(value)
        if is_number(value):
            return duration(float(value))
    except UsageError as error:
        raise UsageError(f"{option}: {error}") from None
    raise UsageError(f"{option}: {value!r} is not a timedelta, seconds, or text such as '7d'")
