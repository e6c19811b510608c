"""This module turns a `Miner`'s engine into plain values for its pickle, and back again.

The plain values name none of the engine's classes, and hold nothing that depends on the process,
such as a hash table. The first two releases pickled the engine itself, so the second half of this
module takes the same values from the attributes in those pickles.
"""

from __future__ import annotations

import sys
from dataclasses import asdict
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import Any, Self, TypedDict

import numpy as np

from rnpstream.engine.coordinator import Engine
from rnpstream.engine.epoch import EpochInput
from rnpstream.model.events import Events
from rnpstream.model.limits import Limits
from rnpstream.model.options import Mining, PatternFilters, Retention
from rnpstream.model.pattern import Itemsets, Pattern
from rnpstream.util.arrays import Ints, offsets_of


class SavedEngine(TypedDict):
    """All that an engine is rebuilt from. Stored pickles have these keys, so they must stay."""

    mining: dict[str, Any]  # each of these four by field
    limits: dict[str, Any]
    retention: dict[str, Any]
    filters: dict[str, Any]
    events: list[tuple[list[str], Ints | None, list[str], Ints]]  # users, times, items and sizes
    watermark: int | None
    epoch: int
    published: list[tuple[Itemsets, int, int, int]]  # with support, users and repeat users


def saved(engine: Engine, watermark: int | None) -> SavedEngine:
    """Return the plain values of an engine that is between two epochs."""
    mining, held = asdict(engine.mining), engine.sequences.held()
    return SavedEngine(
        limits=mining.pop("limits"),
        mining=mining,
        retention=asdict(engine.retention),
        filters=asdict(engine.filters),
        events=[(list(part.users), part.times, list(part.items), part.sizes) for part in held],
        watermark=watermark,
        epoch=engine.epoch,
        published=[(p.itemsets, p.support, p.users, p.repeat_users) for p in engine.published()],
    )


def rebuilt(values: SavedEngine) -> Engine:
    """Return an engine that has mined the saved events, and goes on from the published set."""
    mining = Mining(**values["mining"], limits=Limits(**values["limits"]))
    engine = Engine(mining, Retention(**values["retention"]), PatternFilters(**values["filters"]))
    if values["epoch"]:
        for events in [Events(*columns) for columns in values["events"]] or [Events.of([])]:
            engine.load(EpochInput(events, values["watermark"]))
        engine.find_rnps()
        engine.restore(values["epoch"], (Pattern(*row) for row in values["published"]))
    return engine


# The classes that the releases' pickles of a `Miner` name, by module. Each that is gone gets a
# stand-in. Of one that is still there, only the attributes are read: no method of it is called.
_RELEASED_CLASSES = {
    "api.pending": "Pending",
    "engine.anchored_search": "AnchoredSearch",
    "engine.best": "Best Found",
    "engine.border": "Border",
    "engine.catalogue": "Catalogue",
    "engine.counted_tree": "CountedTree",
    "engine.growth": "Growth",
    "engine.ledger": "Ledger",
    "engine.names": "Names _Table",
    "engine.outcome": "Held ShardSize Work",
    "engine.po_cache": "PoCache",
    "engine.published": "PublishedSet",
    "engine.recount": "Recount",
    "engine.search": "Search",
    "engine.sequences": "Sequences",
    "engine.shard": "Shard",
    "engine.shards": "LocalShards",
    "engine.staging": "Staging",
    "engine.store": "SequenceStore Store",
    "mining.csc_pairs": "Scope",
    "mining.database": "Database",
    "mining.positions": "PositionDictionary",
    "mining.pruning": "Pruner",
    "mining.ragged": "Ragged",
    "mining.tree": "Tree Walk",
    "model.options": "Reporting",
    "options": "Mining Reporting Retention",
    "pending": "Pending",
}

# Options were pickled by position. These are their fields in the first release, and in the second.
_RETENTION = "group window slide max_history"
_FIRST_MINING = "minsup top min_users max_length max_patterns"
_FIRST_FILTERS = "only min_length contains starts_with ends_with min_repeat_users min_change"
_MINING = "minsup top best min_users max_length max_patterns limits"
_LIMITS = "within max_gap min_gap max_skip session_gap"
_FILTERS = _FIRST_FILTERS.replace("min_length", "min_length min_steps no_runs")


class _StandIn(list[Any]):
    """An object of a class that is gone. Fields that were pickled by position are its elements."""

    def __new__(cls, *fields: Any) -> Self:
        self = super().__new__(cls)
        self.extend(fields)
        return self

    def __setstate__(self, state: Any) -> None:
        if isinstance(state, list):
            self.extend(state)
        else:  # the attributes of a class with slots come second in a pair
            vars(self).update(state[1] if isinstance(state, tuple) else state)


def _add_stand_ins() -> None:
    """A pickle names `Miner` before its parts, so this module is imported in time for them."""
    for place, classes in _RELEASED_CLASSES.items():
        name = f"rnpstream.{place}"
        if name not in sys.modules and not find_spec(name):
            sys.modules[name] = ModuleType(name)
        for class_name in classes.split():
            vars(import_module(name)).setdefault(class_name, _StandIn)


_add_stand_ins()


def saved_by_release(engine: Any) -> SavedEngine:
    """Return the plain values of an engine that a release has pickled whole."""
    if hasattr(engine, "_ledger"):  # the first release
        mining = _by_field(engine.mining, _FIRST_MINING)
        filters = _by_field(engine._reporting, _FIRST_FILTERS)
        retention, published, watermark = engine._retention, engine._ledger, engine._clock
        limits, timed = {}, engine.sequences._timed
    else:
        mining, filters = _by_field(engine.mining, _MINING), _by_field(engine.reporting, _FILTERS)
        retention, published, watermark = engine.retention, engine._published, engine._watermark
        limits, timed = _by_field(mining.pop("limits"), _LIMITS), engine.sequences.timed
    nodes = np.flatnonzero(published._counts[:, 0])
    told = zip(engine._catalogue.itemsets[nodes], *published._counts[nodes].T.tolist(), strict=True)
    return SavedEngine(
        mining=mining,
        limits=limits,
        retention=_by_field(retention, _RETENTION),
        filters=filters,
        events=[_released_events(engine.sequences, timed)],
        watermark=watermark,
        epoch=engine.epoch,
        published=list(told),
    )


def _by_field(options: Any, fields: str) -> dict[str, Any]:
    # A class that is still there is filled by position too, so its new fields must come last.
    names = fields.split()
    values = options if isinstance(options, list) else [getattr(options, name) for name in names]
    return dict(zip(names, values, strict=True))


def _released_events(sequences: Any, timed: bool) -> tuple[list[str], Ints | None, list[str], Ints]:
    """Return an event for each itemset in the rows of steps of the one shard."""
    store = sequences.shards._shards[0].store
    rows = store._rows
    (steps, times), starts = rows.columns, rows.starts
    sizes = rows.lengths if hasattr(rows, "lengths") else rows.ends - starts
    at = np.arange(sizes.sum()) + np.repeat(starts - offsets_of(sizes)[:-1], sizes)
    opens = np.flatnonzero(steps[at] & 1 == 0)
    users = _names(store.users, np.repeat(np.arange(len(sizes)), sizes)[opens])
    items = _names(sequences.items, steps[at] >> 1)
    return users, times[at[opens]] if timed else None, items, np.diff(opens, append=len(at))


def _names(interner: Any, numbers: Ints) -> list[str]:
    _, text, spans, _ = interner._table
    names = [str(text.data[start:end], "utf-8", "surrogatepass") for start, end in spans.tolist()]
    return [names[number] for number in numbers.tolist()]
