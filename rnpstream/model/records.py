"""The records that `run` publishes, each one line of JSON, and the outbox that holds an epoch's."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Literal

import msgspec

from rnpstream.model.pattern import Itemsets, Pattern

AlertKind = Literal["loop", "item", "new-item"]


class Change(
    msgspec.Struct, frozen=True, gc=False, omit_defaults=True, rename={"itemsets": "pattern"}
):
    """One pattern's change in one epoch. Applied in order, changes give the current patterns.

    Attributes:
        type: Whether the pattern was "added", "updated" or "removed".
        epoch: The number of the epoch, from 1.
        id: The pattern's key, as in `Pattern.id`.
        itemsets: Its steps, as in `Pattern`.
        support: Its new support. Like `users` and `repeat_users`, it is None in a removal.
    """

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
    """The record of repeat behaviour that has emerged, or has died down again.

    docs/reference/alert-delivery.md explains the fields. Those from `kind` on have defaults, so
    that records which were stored before they existed can be read.
    """

    epoch: int
    id: str
    status: Literal["firing", "resolved"]
    itemsets: Itemsets
    related: tuple[Itemsets, ...]
    repeat_users: int
    expected: float
    summary: str
    kind: AlertKind = "loop"
    limits: dict[str, str | int] = {}
    horizon_seconds: float = 0
    since: str | None = None  # None only if it fired before alerts had kinds
    gap_seconds: float | None = None
    command: str = ""


class Match(
    msgspec.Struct, frozen=True, tag_field="type", tag="match", rename={"itemsets": "pattern"}
):
    """The record of a user whose support of a tracked pattern has just reached `--match-at`.

    Attributes:
        epoch: The epoch of the event that took the support from under that level to it, or beyond.
        id: The pattern's key, as in `Pattern.id`.
        itemsets: Its steps, as in `Pattern`.
        user: The user's name.
        support: The user's own support of the pattern at the end of the epoch, or at that event if
            it has fallen under the level again.
    """

    epoch: int
    id: str
    itemsets: Itemsets
    user: str
    support: int


matches_in = msgspec.json.Decoder(Match).decode_lines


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


Part = Literal["lines", "dead_letters", "matches"]  # the fields of an Outbox that sinks are sent


class Outbox(msgspec.Struct, frozen=True):
    """The encoded records of the last epoch. An output that ends with `previous` lacks them."""

    previous: Epoch | None = None
    record: Epoch | None = None
    lines: bytes = b""  # the changes, the alerts, then `record`
    dead_letters: bytes = b""
    matches: bytes = b""

    def part(self, name: Part) -> bytes:
        return {"lines": self.lines, "dead_letters": self.dead_letters, "matches": self.matches}[
            name
        ]


def lines_of(records: Iterable[object]) -> bytes:
    """The records as JSON Lines."""
    return msgspec.json.Encoder().encode_lines(records)


def pattern_of(change: Change) -> Pattern:
    """The pattern as an `added` or `updated` record leaves it."""
    counts = change.support or 0, change.users or 0, change.repeat_users or 0
    return Pattern(change.itemsets, *counts)
