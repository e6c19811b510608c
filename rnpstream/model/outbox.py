"""An epoch as bytes: what the state keeps until the next one, and what the outputs are sent."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Literal

import msgspec

from rnpstream.model.pattern import Pattern
from rnpstream.model.records import Change, Epoch

_encoder = msgspec.json.Encoder()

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
    return _encoder.encode_lines(records)


def pattern_of(change: Change) -> Pattern:
    """The pattern as an `added` or `updated` record leaves it."""
    counts = change.support or 0, change.users or 0, change.repeat_users or 0
    return Pattern(change.itemsets, *counts)
