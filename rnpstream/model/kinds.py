"""The kinds of value that options take, and how each is read from text."""

from __future__ import annotations

import re
from fractions import Fraction
from functools import partial
from typing import Literal

from rnpstream.errors import UsageError
from rnpstream.model.declaration import Kind
from rnpstream.model.pattern import parse_pattern
from rnpstream.util.text import is_unicode, parse_encoding
from rnpstream.util.times import duration, duration_text, parse_zone

Group = Literal["time", "record", "item"] | int
GROUPS: tuple[Group, ...] = ("time", "record", "item")


def choice(metavar: str, *choices: str) -> Kind:
    """One of some words, in upper or lower case."""

    def parse(text: str) -> str:
        if text.lower() not in choices:
            raise UsageError(f"{text!r} is not one of {', '.join(map(repr, choices))}")
        return text.lower()

    return Kind(metavar, parse, choices=choices)


def percentage(text: str, option: str) -> Fraction:
    """`2.5%` as an exact share, because ceil() is unforgiving of floats."""
    if not re.fullmatch(r"\s*([0-9]+\.?[0-9]*|\.[0-9]+)\s*%\s*", text):
        raise UsageError(f"{option} must be a percentage such as 2.5%, not {text!r}")
    return Fraction(text.replace("%", "").strip()) / 100


def _minsup(text: str) -> int | Fraction:
    if "%" in text:
        return percentage(text, "minsup")
    if not re.fullmatch(r"\s*[0-9]+\s*", text):
        raise UsageError(f"minsup must be a whole number or a percentage, not {text!r}")
    if not 1 <= int(text) < 2**62:
        raise UsageError(f"minsup must be a whole number from 1 up, not {text.strip()}")
    return int(text)


def _whole(text: str, least: int) -> int:
    if not re.fullmatch(r"\s*[0-9]{1,18}\s*", text) or int(text) < least:
        raise UsageError(f"{text!r} is not a whole number from {least} up")
    return int(text)


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise UsageError(f"{text!r} is not a number") from None


def _group(text: str) -> Group:
    if text in GROUPS:
        return GROUPS[GROUPS.index(text)]
    if not re.match(r"\s*[0-9]", text):
        raise UsageError(f"{text!r} is not time, record, item, or a duration such as 1d")
    return duration(text)


def _text(text: str) -> str:
    if not is_unicode(text):
        raise UsageError(f"{text!r} has bytes that are not text in this locale")
    return text


def _item(text: str) -> str:
    if not text.strip():
        raise UsageError("an item can't be empty")
    return _text(text).strip()


CONDITION = Kind("FIELD=V", lambda text: _text(text))
COUNT = Kind("N", lambda text: _whole(text, 1), "{:,}".format)
COUNT_OR_ZERO = Kind("N", lambda text: _whole(text, 0), "{:,}".format)
DURATION = Kind("D", duration, duration_text)
DURATION_OR_ZERO = Kind("D", partial(duration, least=0), duration_text)
ENCODING = Kind("NAME", parse_encoding)
FIELD = Kind("FIELD", _text)
GROUP = Kind("BY", _group)
ITEM = Kind("ITEM", _item)
MINSUP = Kind("N|P%", _minsup)
NUMBER = Kind("X", _number, "{:g}".format)
PERCENTAGE = Kind("P%", lambda text: percentage("0%" if text == "0" else text, "it"))
SWITCH = Kind("", bool)  # a flag that takes no value
TEXT = Kind("TEXT", str)
ZONE = Kind("ZONE", parse_zone)
PATTERN = Kind("PATTERN", lambda text: parse_pattern(_text(text)))
