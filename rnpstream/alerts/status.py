"""This module defines the detector's status. It is immutable, so any thread may read it."""

from __future__ import annotations

from typing import Literal

import msgspec

from rnpstream.model.pattern import Itemsets
from rnpstream.model.records import Alert, AlertKind


class Report(msgspec.Struct, frozen=True, rename={"itemsets": "pattern"}):
    """An alert with its latest counts while it fires, and those of its peak afterwards."""

    id: str
    status: Literal["firing", "resolved"]
    itemsets: Itemsets
    related: tuple[Itemsets, ...]
    repeat_users: int
    expected: float
    summary: str
    fired_at: str  # event time
    resolved_at: str | None = None
    kind: AlertKind = "loop"
    limits: dict[str, str | int] = {}
    horizon_seconds: float = 0
    since: str | None = None
    gap_seconds: float | None = None
    command: str = ""

    def record(self, epoch: int) -> Alert:
        shared = (name for name in Alert.__struct_fields__ if name != "epoch")
        return Alert(epoch=epoch, **{name: getattr(self, name) for name in shared})


class Detection(msgspec.Struct, frozen=True):
    """The detector's status after one epoch: its alerts, and whether it is able to fire."""

    quiet: str | None = None  # why nothing can fire now
    quiet_until: str | None = None  # event time, where it is known
    tested: int = 0  # patterns, at the last check
    firing: tuple[Report, ...] = ()  # newest first
    past: tuple[Report, ...] = ()
