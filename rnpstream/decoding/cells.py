"""Lists and objects that are written as text in a cell.

JSON is tried first. Other spellings are rewritten as JSON: Python's `['a', 'b']` and `{'k': 1}`,
NumPy's `['a' 'b']`, Spark's `[a, b]`, Postgres's `{a,b}` and R's `c("a", "b")`. Nothing is run.
"""

from __future__ import annotations

import codecs
import json
import re
from contextlib import suppress
from typing import Any

import msgspec

_JSON = msgspec.json.Decoder(float_hook=str)
_QUOTED = r"""(?P<quoted>'[^'\\]*(?:\\.[^'\\]*)*'|"[^"\\]*(?:\\.[^"\\]*)*")"""
_LIST_TOKEN = re.compile(rf"""{_QUOTED}|(?P<bare>[^][,\s'"][^][,]*)|\S""", re.DOTALL)
_OBJECT_TOKEN = re.compile(rf"""{_QUOTED}|(?P<bare>[^][{{}},:\s'"]+)|\S""", re.DOTALL)
_ESCAPE = re.compile(r"\\(?:x[0-9a-f]{2}|u[0-9a-f]{4}|U00[0-9a-f]{6}|[nrt\\'\"])")
_WORDS = {"None": "null", "NULL": "null", "null": "null", "nan": "null", "NaN": "null"}
_OBJECT_WORDS = {**_WORDS, "True": "true", "False": "false", "true": "true", "false": "false"}
_NUMBERS = re.compile(r"[-+.0-9e\s]+")
_OTHER_BRACKETS = re.compile(r"\{(.*)\}|c?\((.*)\)", re.DOTALL)


def list_in(cell: str) -> list[Any] | None:
    """The list that the text spells, if it spells one."""
    cell = cell.strip()
    if other := _OTHER_BRACKETS.fullmatch(cell):
        if object_in(cell):
            return None
        cell = f"[{other[1] or other[2] or ''}]"
    found = _parsed(cell) if cell.startswith("[") else None
    return found if isinstance(found, list) else None


def object_in(cell: str) -> dict[str, Any] | None:
    """The object that the text spells, if it spells one."""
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
