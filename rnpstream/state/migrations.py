"""This module brings the state of an earlier release to today's format.

Format 2 added fields with defaults to format 1, so the two are read alike. Format 3 adds the table
of links, names the events' extra columns, and gives each stateful part a snapshot by name. Rows of
events are never rewritten: encoding.py reads the old form too.

A reader upgrades the facts in memory and leaves the file as it is. The first write migrates the
file in its own transaction, and the higher number then keeps out an older release.
"""

from __future__ import annotations

from sqlite3 import Connection
from typing import Any

import msgspec
import numpy as np

from rnpstream.model.events import TIE_BREAK, Events
from rnpstream.state.checkpoint import HeldRecord
from rnpstream.state.database import FORMAT, LINKS_TABLE, format_of
from rnpstream.state.encoding import sealed, unsealed


class _HeldRecord2(msgspec.Struct):
    events: list[tuple[str, int, list[str]]]
    place: str
    raw: bytes
    ranks: list[int] | None = None


class _Progress2(msgspec.Struct):
    position: dict[str, Any]
    tally: dict[str, Any]
    clock: int | None
    oldest: int | None
    newest: dict[str, int]
    held: dict[str, list[_HeldRecord2]]


class _Checkpoint2(msgspec.Struct):
    options: Any
    progress: _Progress2
    detector: dict[str, Any] | None = None
    owed_alerts: Any = ()
    matched_after: int | None = None


def facts_of(database: Connection) -> dict[str, bytes]:
    """Return the sealed facts by name, as today's format has them."""
    facts = dict(database.execute("SELECT name, data FROM facts"))
    if format_of(database) < 3:
        if "ledger" in facts:
            facts["manifest"] = sealed("manifest", unsealed("ledger", facts.pop("ledger"), dict))
        if "checkpoint" in facts:
            old = unsealed("checkpoint", facts["checkpoint"], _Checkpoint2)
            facts["checkpoint"] = sealed("checkpoint", _checkpoint_3(old))
    return facts


def migrate(database: Connection) -> None:
    """Bring the file to today's format, within the caller's transaction."""
    if format_of(database) < FORMAT:
        facts = facts_of(database)
        database.execute("DELETE FROM facts")
        database.executemany("INSERT INTO facts VALUES (?, ?)", facts.items())
        database.execute(LINKS_TABLE)
        database.execute(f"PRAGMA user_version = {FORMAT}")


def _checkpoint_3(old: _Checkpoint2) -> dict[str, Any]:
    progress = msgspec.structs.asdict(old.progress)
    progress["watermark"] = progress.pop("clock")
    progress["held"] = {key: list(map(_held_3, some)) for key, some in old.progress.held.items()}
    snapshots: dict[str, Any] = {} if old.detector is None else {"alerts": old.detector}
    if old.matched_after is not None:
        snapshots["matches"] = {"sent_after": old.matched_after}
    return {
        "options": old.options,
        "progress": progress,
        "snapshots": snapshots,
        "undelivered_alerts": old.owed_alerts,
    }


def _held_3(old: _HeldRecord2) -> HeldRecord:
    extras = {} if old.ranks is None else {TIE_BREAK: np.array(old.ranks, np.int64)}
    return HeldRecord.of(Events.of(old.events, **extras), old.place, old.raw)
