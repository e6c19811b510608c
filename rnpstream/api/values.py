"""How Python values become users and items, by the same rules as the values in files."""

from __future__ import annotations

from collections.abc import Iterable
from numbers import Real
from typing import Any, TypeGuard

import numpy as np

from rnpstream.decoding.texts import value_text
from rnpstream.errors import UsageError
from rnpstream.util.text import is_unicode

Name = str | int


def items_of(itemset: Any) -> list[str]:
    """The items of a collection, or the one item that a single value is."""
    return [text for text in map(text_of, listed(itemset)) if text]


def is_many(value: object) -> bool:
    return not isinstance(value, (str, bytes)) and isinstance(value, Iterable)


def is_number(value: object) -> TypeGuard[float]:
    return isinstance(value, Real) and not isinstance(value, bool | np.timedelta64)


def listed(value: Any) -> Iterable[Any]:
    """A collection as it is, and a single value in a list of its own."""
    return value if is_many(value) else [value]


def text_of(value: object) -> str:
    """A user or an item as text. It is empty for a missing value."""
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
