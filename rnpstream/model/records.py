"""The records that `run` publishes. Each encodes to one line of JSON."""

from __future__ import annotations

from typing import Literal

import msgspec

from rnpstream.model.pattern import Itemsets


class Change(
    msgspec.Struct, frozen=True, gc=False, omit_defaults=True, rename={"itemsets": "pattern"}
):
    """One pattern's change in one epoch. A removed pattern has no counts."""

    type: Literal["added", "updated", "removed"]
    epoch: int
    id: str
    itemsets: Itemsets
    support: int | None = None
    users: int | None = None
    repeat_users: int | None = None


class Alert(
    msgspec.Struct, frozen=True, tag_field="type", tag="alert", rename={"itemsets": "pattern"}
):
    """Repeat behaviour that has emerged, or has died down again."""

    epoch: int
    id: str
    status: Literal["firing", "resolved"]
    itemsets: Itemsets
    related: tuple[Itemsets, ...]
    repeat_users: int
    expected: float
    summary: str


class Epoch(msgspec.Struct, frozen=True, omit_defaults=True, tag_field="type", tag="epoch"):
    """The record that closes an epoch. Its record counts run from the start of the input."""

    epoch: int
    records: int
    skipped: int
    rejected: int
    minsup: int
    patterns: int
    time: str | None
    window_start: str | None
    guarded: bool = False  # --max-patterns has raised minsup
