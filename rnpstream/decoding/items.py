"""Finds the items of each row, and under `--group item` the steps that they make."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from rnpstream.decoding.conditions import Condition
from rnpstream.decoding.fields import EACH, Field
from rnpstream.decoding.names import masked, normalized, renamed
from rnpstream.decoding.options import Reading
from rnpstream.decoding.rows import Rows
from rnpstream.decoding.selection import Selection
from rnpstream.decoding.texts import all_texts, nested_texts, slot_texts
from rnpstream.model.texts import joined, not_empty, picked, selected
from rnpstream.util.arrays import Bools, Ints

Satisfied = Callable[[Condition, Rows], Bools]


class Items(NamedTuple):
    """The items of some rows, end to end."""

    texts: Sequence[str]
    owners: Ints  # the row of each, ascending
    steps: Ints | None  # under `--group item`: neighbours with one number make one itemset

    def where(self, keep: Bools) -> Items:
        steps = None if self.steps is None else self.steps[keep]
        return Items(selected(self.texts, keep), self.owners[keep], steps)


def items_of(selection: Selection, rows: Rows, reading: Reading, satisfied: Satisfied) -> Items:
    """The items that all the item fields give, in the order of the fields within each row."""
    parts: list[Items] = []
    wanting = np.ones(len(rows), np.bool_)
    for item in filter(rows.has, selection.items):
        part = _field_items(item, selection, rows.select(wanting), reading, satisfied)
        if not wanting.all():
            part = part._replace(owners=np.flatnonzero(wanting)[part.owners])
        if part.texts:
            parts.append(part)
        if selection.first_only:
            wanting[part.owners] = False
    if len(parts) < 2:
        return parts[0] if parts else Items([], np.zeros(0, np.int64), None)
    texts = joined([part.texts for part in parts])
    owners = np.concatenate([part.owners for part in parts])
    order = np.argsort(owners, kind="stable")
    steps = [p.steps * len(parts) + n for n, p in enumerate(parts) if p.steps is not None]
    return Items(
        picked(texts, order),
        owners[order],
        np.concatenate(steps)[order] if steps else None,
    )


def filters_items(condition: Condition, item: Field, rows: Rows) -> bool:
    """Whether the condition picks among the elements that make up one event's items."""
    walk = condition.field.walk
    return rows.walk[: len(walk)] != walk and item.walk[: len(walk)] == walk


def _field_items(
    item: Field, selection: Selection, rows: Rows, reading: Reading, satisfied: Satisfied
) -> Items:
    # Under `--group item`, the elements of the outermost list are the steps.
    deeper = [n + 1 for n, step in enumerate(item.walk) if step == EACH and n >= len(rows.walk)]
    outer, owners = rows.explode(item.walk[: deeper[0]] if deeper else item.walk, item.falls_back)
    elements, steps = outer.explode(item.walk, item.falls_back)
    for condition in selection.conditions:
        if filters_items(condition, item, rows):
            keep = satisfied(condition, elements)
            elements, steps = elements.select(keep), steps[keep]
    owners = owners[steps] if deeper else owners
    separator, by_item = reading.item_separator, reading.group == "item"

    if separator and item.around:
        texts, within = _split_template(item, elements, separator)
        places, separator = np.arange(len(texts)), None
    elif by_item:
        texts, within, places = nested_texts(item, elements)
    else:
        texts, within = all_texts(item, elements)
    if within is not None:
        owners, steps = owners[within], steps[within]
    items = Items(texts, owners, (steps if deeper else places) if by_item else None)
    if separator:
        items = _split(items, separator, into_steps=by_item and not deeper and within is None)
    return _cleaned(items, reading)


def _split(items: Items, separator: str, into_steps: bool) -> Items:
    parts = [text.split(separator) for text in items.texts]
    sizes = np.fromiter(map(len, parts), np.int64, len(parts))
    texts = list(map(str.strip, chain.from_iterable(parts)))
    steps = None if items.steps is None else np.repeat(items.steps, sizes)
    return Items(texts, items.owners.repeat(sizes), np.arange(len(texts)) if into_steps else steps)


def _split_template(item: Field, rows: Rows, separator: str) -> tuple[Sequence[str], Ints | None]:
    """A template is filled once for each part. A slot with a single part serves them all."""
    texts: list[str] = []
    owners: list[int] = []
    for row, cells in enumerate(zip(*slot_texts(item, rows), strict=True)):
        slots = [[part.strip() for part in cell.split(separator)] for cell in cells]
        count = max(map(len, slots))
        if any(1 < len(parts) < count for parts in slots):
            rows.fail(row, f"lists of different lengths: in {item.name!r}")
            continue
        for parts in zip(*(each if each[1:] else each * count for each in slots), strict=True):
            if all(parts):
                texts.append("".join(chain(*zip(item.around, (*parts, ""), strict=True))).strip())
                owners.append(row)
    return texts, np.array(owners, np.int64)


def cleaned_names(items: Sequence[str], reading: Reading) -> Sequence[str]:
    """The items after `--missing`, `--normalize` and `--mask`. An empty one is to be dropped."""
    if reading.missing:
        items = renamed(items, lambda item: "" if item in reading.missing else item)
    if reading.normalize:
        items = renamed(items, normalized)
    return renamed(items, masked) if reading.mask else items


def _cleaned(items: Items, reading: Reading) -> Items:
    items = items._replace(texts=cleaned_names(items.texts, reading))
    filled = not_empty(items.texts)
    return items if filled.all() else items.where(filled)
