"""A pattern with its counts and its id, how it is printed, and how one that was typed is read."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable
from hashlib import sha256

import msgspec

from rnpstream.errors import UsageError

Itemsets = tuple[tuple[str, ...], ...]

_BARE_ITEM = r'[^\s\[\]"]+'  # one that needs no quotes
_ARROW = "→|->"
_QUOTED = r'"(?:[^"\\]|\\.)*"'
_ITEM = rf"{_QUOTED}|{_BARE_ITEM}"
_WHOLE_ITEM = rf'(?:{_QUOTED}|{_BARE_ITEM}(?![^\s\[\]"]))'  # so that no item is tried in parts
_ITEMSET = re.compile(rf"\s*\[((?:\s*{_WHOLE_ITEM})+)\s*\]\s*")
# Between arrows an item needs no quotes for spaces or as in x[1], since the dashboard shows none.
_UNQUOTED = r'[^\s\[\]"](?:[^\[\]"]|(?<!\s)\[[^\[\]"]*\])*?'
_ARROWED = re.compile(rf"\s*({_QUOTED}|{_UNQUOTED})(?:\s*({_ARROW})|\s+(\+)\s|\s*\Z)")
_SPMF = re.compile(r"(.* -1) #SUP: [0-9]+\s*")


class Pattern(msgspec.Struct, frozen=True, gc=False, rename={"itemsets": "pattern"}):
    """An RNP with its three counts. `str()` gives its printed form, such as `[a c][c]`.

    Attributes:
        itemsets: Its steps, in order. The items of each are sorted by code point.
        support: The number of its nonoverlapping occurrences, in all sequences.
        users: The number of sequences that have an occurrence.
        repeat_users: The number of sequences that have two or more.
    """

    itemsets: Itemsets
    support: int
    users: int
    repeat_users: int

    @property
    def id(self) -> str:
        """The key of the pattern in output records. It depends on the itemsets alone."""
        return pattern_id(self.itemsets)

    def __str__(self) -> str:
        return pattern_text(self.itemsets)


def pattern_id(itemsets: Itemsets) -> str:
    """The first 96 bits of the SHA-256 of the pattern as compact UTF-8 JSON."""
    return sha256(msgspec.json.encode(itemsets)).hexdigest()[:24]


def pattern_text(itemsets: Itemsets) -> str:
    """The paper's notation, `[a c][c]`. An item that could be misread is a JSON string."""
    return "".join(f"[{' '.join(map(item_text, itemset))}]" for itemset in itemsets)


def item_text(item: str) -> str:
    if item.isprintable() and re.fullmatch(_BARE_ITEM, item):
        return item
    return json.dumps(item, ensure_ascii=not item.isprintable())


def steps_text(itemsets: Itemsets) -> str:
    """The form for sentences, `a + c → c`. Items are quoted as in `pattern_text`."""

    def text(item: str) -> str:
        is_sign = item == "+" or re.search(_ARROW, item)
        return json.dumps(item, ensure_ascii=not item.isprintable()) if is_sign else item_text(item)

    return " → ".join(" + ".join(map(text, itemset)) for itemset in itemsets)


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
