"""Reads the number, the list or the object that the text of a cell spells.

For lists and objects, JSON is tried first. Other spellings are rewritten as JSON: Python's
`['a', 'b']` and `{'k': 1}`, NumPy's `['a' 'b']`, Spark's `[a, b]`, Postgres's `{a,b}` and R's
`c("a", "b")`. Nothing is run.
"""

from __future__ import annotations

import codecs
import json
import re
import unicodedata
from contextlib import suppress
from decimal import Decimal
from typing import Any

import msgspec

_NUMBER = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]{1,3})?")
_GROUPED = re.compile(
    r"(?P<sign>[-+]?)(?P<whole>[0-9]{1,3}(?P<mark>[,. '’])[0-9]{3}(?:(?P=mark)[0-9]{3})*|[0-9]+)"
    r"(?:(?!(?P=mark))[.,](?P<part>[0-9]+))?"
)
_AMBIGUOUS = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}")

_JSON = msgspec.json.Decoder(float_hook=str)
_QUOTED = r"""(?P<quoted>'[^'\\]*(?:\\.[^'\\]*)*'|"[^"\\]*(?:\\.[^"\\]*)*")"""
_LIST_TOKEN = re.compile(rf"""{_QUOTED}|(?P<bare>[^][,\s'"][^][,]*)|\S""", re.DOTALL)
_OBJECT_TOKEN = re.compile(rf"""{_QUOTED}|(?P<bare>[^][{{}},:\s'"]+)|\S""", re.DOTALL)
_ESCAPE = re.compile(r"\\(?:x[0-9a-f]{2}|u[0-9a-f]{4}|U00[0-9a-f]{6}|[nrt\\'\"])")
_WORDS = {"None": "null", "NULL": "null", "null": "null", "nan": "null", "NaN": "null"}
_OBJECT_WORDS = {**_WORDS, "True": "true", "False": "false", "true": "true", "false": "false"}
_NUMBERS = re.compile(r"[-+.0-9e\s]+")
_OTHER_BRACKETS = re.compile(r"\{(.*)\}|c?\((.*)\)", re.DOTALL)


def number_in(text: str) -> Decimal | None:
    """Return the number that a text spells, exactly."""
    return Decimal(text) if _NUMBER.fullmatch(text) else None


def amount_in(text: str) -> Decimal | None:
    """Read a number, or an amount such as `$1,234.50` or `12,5`. `1,500` is too ambiguous."""
    if (number := number_in(text)) is not None:
        return number
    text = re.sub("[$€£¥]", "", unicodedata.normalize("NFKC", text)).replace("−", "-").strip()
    if text.startswith(("0,", "-0,")):
        text = text.replace(",", ".")
    found = _GROUPED.fullmatch(text)
    if _NUMBER.fullmatch(text) or not found or _AMBIGUOUS.fullmatch(text):
        return number_in(text)
    return Decimal(f"{found['sign']}{re.sub('[^0-9]', '', found['whole'])}.{found['part'] or 0}")


def list_in(cell: str) -> list[Any] | None:
    """Return the list that the text spells, if it spells one."""
    cell = cell.strip()
    if other := _OTHER_BRACKETS.fullmatch(cell):
        if object_in(cell):
            return None
        cell = f"[{other[1] or other[2] or ''}]"
    found = _parsed(cell) if cell.startswith("[") else None
    return found if isinstance(found, list) else None


def object_in(cell: str) -> dict[str, Any] | None:
    """Return the object that the text spells, if it spells one."""
    found = _parsed(cell) if cell.lstrip().startswith("{") else None
    return found if isinstance(found, dict) else None


def _parsed(text: str) -> object:
    with suppress(ValueError, RecursionError):
        return _JSON.decode(text)
    with suppress(ValueError, RecursionError):
        return _JSON.decode(_as_json(text))
    return None


def _as_json(text: str) -> str:
    has_objects = re.match(r"[\s\[]*\{", text)
    tokens, words = (_OBJECT_TOKEN, _OBJECT_WORDS) if has_objects else (_LIST_TOKEN, _WORDS)
    parts = [""]
    for token in tokens.finditer(text):
        if token["quoted"]:
            unescaped = _ESCAPE.sub(lambda e: codecs.decode(e[0], "unicode_escape"), token[0][1:-1])
            part = json.dumps(unescaped)
        elif bare := (token["bare"] or "").strip():
            values = bare.split() if "," not in text and _NUMBERS.fullmatch(bare) else [bare]
            part = ",".join(words.get(value) or json.dumps(value) for value in values)
        elif (part := token[0]) in "'\"":
            raise ValueError("a quote is never closed")
        if part in ("]", "}") and parts[-1] == ",":
            parts.pop()
        elif part not in ("]", "}", ",", ":") and parts[-1] not in ("", "[", "{", ",", ":"):
            parts.append(",")
        parts.append(part)
    return "".join(parts)
