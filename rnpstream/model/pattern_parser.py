"""Reading a pattern that somebody has typed, or copied from any of our outputs."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable

import msgspec

from rnpstream.errors import UsageError
from rnpstream.model.pattern import ARROW, BARE_ITEM, Itemsets

_QUOTED = r'"(?:[^"\\]|\\.)*"'
_ITEM = rf"{_QUOTED}|{BARE_ITEM}"
_ITEMSET = re.compile(rf"\s*\[((?:\s*(?>{_ITEM}))+)\s*\]\s*")
# Between arrows an item needs no quotes for spaces or as in x[1], since the dashboard shows none.
_UNQUOTED = r'[^\s\[\]"](?:[^\[\]"]|(?<!\s)\[[^\[\]"]*\])*?'
_ARROWED = re.compile(rf"\s*({_QUOTED}|{_UNQUOTED})(?:\s*({ARROW})|\s+(\+)\s|\s*\Z)")
_SPMF = re.compile(r"(.* -1) #SUP: [0-9]+\s*")


class _Record(msgspec.Struct):
    pattern: list[list[str]]


def parse_pattern(text: str) -> Itemsets:
    """Read `[a c][c]`, `a + c → c`, `[["a","c"],["c"]]`, a JSON record or a line of SPMF output."""
    try:
        if spmf := _SPMF.fullmatch(text):
            return _normal(_spmf(spmf[1]))
        if re.match(r'\s*\{\s*"', text):
            return _normal(msgspec.json.decode(text, type=_Record).pattern)
        if re.match(r"\s*\[\s*\[", text):
            return _normal(msgspec.json.decode(text, type=list[list[str]]))
        return _normal(_brackets(text) if text.lstrip().startswith("[") else _arrows(text))
    except (ValueError, msgspec.DecodeError) as error:
        raise UsageError(
            f"can't read the pattern {text!r} ({error}): write it as [a c][c] or as a + c -> c, "
            'with quotes as in ["whole milk"]'
        ) from None


def _normal(itemsets: Iterable[Iterable[str]]) -> Itemsets:
    pattern = tuple(tuple(sorted(set(itemset))) for itemset in itemsets)
    if not pattern or not all(pattern):
        raise ValueError("a step is empty")
    return pattern


def _brackets(text: str) -> list[list[str]]:
    itemsets, at = [], 0
    while at < len(text):
        if not (found := _ITEMSET.match(text, at)):
            raise ValueError(f"from character {at + 1}")
        itemsets.append([_item(item) for item in re.findall(_ITEM, found[1])])
        at = found.end()
    return itemsets


def _arrows(text: str) -> list[list[str]]:
    itemsets: list[list[str]] = [[]]
    at = 0
    while found := _ARROWED.match(text, at):
        item, arrow, plus = found.groups()
        itemsets[-1].append(_item(item))
        if arrow:
            itemsets.append([])
        elif not plus:
            return itemsets
        at = found.end()
    raise ValueError(f"from character {at + 1}")


def _spmf(text: str) -> list[list[str]]:
    itemsets: list[list[str]] = [[]]
    for word in re.findall(rf"{_QUOTED}|\S+", text):
        if word == "-1":
            itemsets.append([])
        else:
            itemsets[-1].append(_item(word))
    return itemsets[:-1]


def _item(text: str) -> str:
    return str(json.loads(text)) if text.startswith('"') else text
