"""A pattern, its counts, its id and its printed form."""

from __future__ import annotations

import json
import re
from hashlib import sha256

import msgspec

Itemsets = tuple[tuple[str, ...], ...]

BARE_ITEM = r'[^\s\[\]"]+'  # one that needs no quotes
ARROW = "→|->"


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
    if item.isprintable() and re.fullmatch(BARE_ITEM, item):
        return item
    return json.dumps(item, ensure_ascii=not item.isprintable())


def steps_text(itemsets: Itemsets) -> str:
    """The form for sentences, `a + c → c`. Items are quoted as in `pattern_text`."""

    def text(item: str) -> str:
        is_sign = item == "+" or re.search(ARROW, item)
        return json.dumps(item, ensure_ascii=not item.isprintable()) if is_sign else item_text(item)

    return " → ".join(" + ".join(map(text, itemset)) for itemset in itemsets)
