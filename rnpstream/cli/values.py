"""The kinds of value that options take."""

from __future__ import annotations

import re

from rnpstream.cli.frame import Parsed
from rnpstream.errors import UsageError
from rnpstream.options import Group, parse_minsup, percentage
from rnpstream.sources.bytestream import parse_encoding
from rnpstream.text import is_unicode
from rnpstream.times import duration
from rnpstream.zones import parse_zone


def _whole(text: str, least: int) -> int:
    if not re.fullmatch(r"\s*[0-9]{1,18}\s*", text) or int(text) < least:
        raise UsageError(f"{text!r} is not a whole number from {least} up")
    return int(text)


def _group(text: str) -> Group:
    if text == "time":
        return "time"
    if text == "record":
        return "record"
    if not re.match(r"\s*[0-9]", text):
        raise UsageError(f"{text!r} is not time, record, or a duration such as 1d")
    return duration(text)


def _text(text: str) -> str:
    if not is_unicode(text):
        raise UsageError(f"{text!r} has bytes that are not text in this locale")
    return text


def _item(text: str) -> str:
    if not text.strip():
        raise UsageError("an item can't be empty")
    return _text(text).strip()


CONDITION = Parsed("FIELD=V", _text)
COUNT = Parsed("N", lambda text: _whole(text, 1))
COUNT_OR_ZERO = Parsed("N", lambda text: _whole(text, 0))
DURATION = Parsed("D", duration)
ENCODING = Parsed("NAME", parse_encoding)
FIELD = Parsed("FIELD", _text)
GROUP = Parsed("BY", _group)
ITEM = Parsed("ITEM", _item)
MINSUP = Parsed("N|P%", parse_minsup)
PERCENTAGE = Parsed("P%", lambda text: percentage("0%" if text == "0" else text, "it"))
ZONE = Parsed("ZONE", parse_zone)
