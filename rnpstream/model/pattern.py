"""A pattern, its counts, its id and its printed form."""

from __future__ import annotations

import json
import re
from hashlib import sha256

import msgspec

from rnpstream.errors import UsageError

Itemsets = tuple[tuple[str, ...], ...]

_BARE = r'[^\s\[\]"]+'
_ITEM = rf'"(?:[^"\\]|\\.)*"|{_BARE}'
_ITEMSET = re.compile(rf"\s*\[((?:\s*(?>{_ITEM}))+)\s*\]\s*")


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
    if item.isprintable() and re.fullmatch(_BARE, item):
        return item
    return json.dumps(item, ensure_ascii=not item.isprintable())


def parse_pattern(text: str) -> Itemsets:
    """The inverse of `pattern_text`."""
    itemsets: list[tuple[str, ...]] = []
    at = 0
    while at < len(text) or not itemsets:
        found = _ITEMSET.match(text, at)
        try:
            items = {_parse_item(item) for item in re.findall(_ITEM, found[1])} if found else None
        except ValueError:
            items = None
        if not found or not items:
            raise UsageError(
                f"can't read the pattern {text!r} from character {at + 1}: "
                'write it as [a c][c], with quotes as in ["whole milk"]'
            )
        itemsets.append(tuple(sorted(items)))
        at = found.end()
    return tuple(itemsets)


def _parse_item(item: str) -> str:
    return str(json.loads(item)) if item.startswith('"') else item
