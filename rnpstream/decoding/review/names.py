"""Doubts about the names of users and of items."""

from __future__ import annotations

import re
import shlex
from collections import Counter
from collections.abc import Iterator
from itertools import compress

from rnpstream.decoding.cells import list_in, object_in
from rnpstream.decoding.doubts import quoted
from rnpstream.decoding.fields import Field
from rnpstream.decoding.names import masked, normalized
from rnpstream.decoding.options import Reading
from rnpstream.decoding.review.reservoir import Reservoir
from rnpstream.decoding.selection import Selection

Found = Iterator[tuple[object, str]]

_NO_VALUE = frozenset(
    {"na", "n/a", "#n/a", "<na>", "null", "(null)", "<null>", "nan", "nat", "\\n", "none", "(none)"}
    | {"nil", "<nil>", "undefined", "(not set)", "(blank)", "-", "?", "[object object]"}
)
_NO_USER = _NO_VALUE | {"unknown", "(unknown)", "anonymous", "guest", "missing", "--", "0.0.0.0"}
_CODE = re.compile(r"[A-Z][A-Za-z]{1,2}")
_ZERO = re.compile(r"[-0.]+|-1(\.0)?|9{4,}")  # which may as well be somebody's id
_CLOSING_ZEROS = re.compile(r"\.0+(?=\0)")
_SEPARATORS = ("->", "=>", ",", ";", "|", ">", "\n", "\t", " ")
_EXAMINED = 1000  # distinct items, in the costlier checks


def user_doubts(users: Counter[str], sample: Reservoir[str], field: Field, ended: bool) -> Found:
    if not users:
        return
    (top, most), *others = users.most_common(2)
    # Among many short codes, NAN and NIL are somebody's, unless they have far more events.
    least = 3 * users.total() / len(users) if len(users) > 100 else 0
    found = _among(users, _NO_USER)
    stand_ins = [user for user in found if users[user] >= least or not _CODE.fullmatch(user)]
    if _ZERO.fullmatch(top) and others and most >= max(50, 5 * others[0][1]):
        stand_ins = list(dict.fromkeys([top, *stand_ins]))
    yield from _stand_ins("user", stand_ins, users, sample)
    is_crowd = len(users) >= 5 and users.total() >= (100 if ended else 1000)
    if is_crowd and most > users.total() / 2 and top not in stand_ins:
        yield (
            "one user",
            f"One user, {quoted(top)}, has {sample.estimate(most)} of the {sample.total:,} events, "
            "and so most of each support. If it is a bot or stands for many, give "
            f"--where {f'{field.name}!={top[:100]}'!r}, or demand --min-users 2.",
        )
    yield from _variants("user", users, sample)


def item_doubts(
    items: Counter[str], sample: Reservoir[str], selection: Selection, reading: Reading
) -> Found:
    yield from _stand_ins("item", _among(items, _NO_VALUE), items, sample)
    yield from _variants("item", items, sample)
    common = Counter(dict(items.most_common(_EXAMINED)))
    field = next(field for option, field in selection.fields(False) if option == "--item").name
    doubt = (
        _written_out(common, field)
        or (None if reading.item_separator else _joined(common))
        or (None if reading.mask else _variable(common, len(items) / max(1, items.total())))
    )
    if doubt:
        found, advice = doubt
        count = sample.estimate(
            round(sum(map(common.__getitem__, found)) / common.total() * items.total())
        )
        count = count if len(common) == len(items) or not sample.is_whole else f"about {count}"
        yield "cells", f"Of {sample.total:,} items, {count}, such as {quoted(found[0])}, {advice}."


def _among(names: Counter[str], words: frozenset[str]) -> list[str]:
    return list(compress(names, map(words.__contains__, map(str.lower, names))))


def _stand_ins(what: str, found: list[str], counts: Counter[str], sample: Reservoir[str]) -> Found:
    if found:
        found.sort(key=counts.__getitem__, reverse=True)
        count, shown = sample.estimate(sum(map(counts.__getitem__, found))), found[:6]
        flags = " ".join(f"--missing {shlex.quote(name)}" for name in shown)
        yield (
            (what, "stand-ins"),
            f"In {count} of {sample.total:,} cases, the {what} is {' or '.join(map(repr, shown))}, "
            f"which is mined as a real {what}. If it stands for none, give {flags}.",
        )


def _variants(what: str, counts: Counter[str], sample: Reservoir[str]) -> Found:
    text = "\0".join([*counts, ""])
    roughly = _CLOSING_ZEROS.sub("", normalized(text)).split("\0")  # all at once, which is quick
    if len(set(roughly)) == len(roughly) == len(counts) + 1:
        return
    alike: dict[str, list[str]] = {}
    for name in counts:
        alike.setdefault(normalized(name), []).append(name)
    groups = [sorted(names) for names in alike.values() if len(names) > 1]
    if groups:
        first, second, *_ = max(groups, key=lambda names: min(map(counts.__getitem__, names)))
        show = repr if first.lower() == second.lower() else ascii  # forms may look the same
        least = "" if sample.is_whole else "At least "
        yield (
            (what, "variants"),
            f"{least}{sum(map(len, groups)):,} {what}s differ from another only in case, Unicode "
            f"form or a closing .0, such as {show(first[:60])} and {show(second[:60])}. To merge "
            "them, give --normalize.",
        )


def _written_out(items: Counter[str], field: str) -> tuple[list[str], str] | None:
    """Items that are lists or objects. A label in brackets, such as [INFO], is neither."""
    marked = [item for item in items if item[0] in "[{(c" and re.search("""[,'"]""", item)]
    objects = [item for item in marked if object_in(item)]
    if _is_much(objects, items, 0.5):
        path = f"{field}.{next(iter(object_in(objects[0]) or {}))}"
        return (
            objects,
            f"are whole objects. To reach into them, give a path, such as --item {path!r}",
        )
    lists = [item for item in marked if list_in(item)]
    if _is_much(lists, items, 0.2):
        return lists, f"are whole lists. To read their elements, give --item {field + '[]'!r}"
    return None


def _joined(items: Counter[str]) -> tuple[list[str], str] | None:
    """Items that join others. Unlike the words of a name, their parts come in any position."""
    for separator in filter("".join(items).__contains__, _SEPARATORS):
        parts = {item: [part.strip() for part in item.split(separator)] for item in items}
        joined = [item for item, own in parts.items() if len(own) > 1]
        later = [part for item in joined for part in parts[item][1:]]
        firsts = {own[0] for own in parts.values()}
        are_words = separator == " " and not all(any(map(str.isdigit, part)) for part in later)
        recurring = sum(part in firsts for part in later)
        if _is_much(joined, items, 0.1) and recurring > 0.3 * len(later) and not are_words:
            return joined, (
                f"seem to be several. To split them, give --item-separator {separator!r}, and "
                "--group item too if they are steps in order"
            )
    return None


def _variable(items: Counter[str], distinct_share: float) -> tuple[list[str], str] | None:
    """Lines of a log, which seldom repeat because of the ids in them."""
    if len(items) < 100 or distinct_share < 0.2:
        return None
    lines = [item for item in items if item.count(" ") > 1]
    if len(lines) > len(items) / 2 and len(set(map(masked, lines))) < len(lines) / 4:
        varying = [line for line in lines if masked(line) != line]
        return (
            varying,
            "hold numbers or ids that keep them from repeating. To hide those, give --mask",
        )
    return None


def _is_much(some: list[str], items: Counter[str], share: float) -> bool:
    return bool(some) and sum(map(items.__getitem__, some)) >= share * items.total()
