"""This module answers the routes under /api with JSON."""

from __future__ import annotations

import asyncio
import time
from typing import Any

import msgspec
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import QueryParams
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response

from rnpstream.alerts.status import Detection, Report
from rnpstream.model.pattern import Itemsets, pattern_id
from rnpstream.model.records import Epoch
from rnpstream.util.times import SECOND, instant_text
from rnpstream.web.history import CountSample
from rnpstream.web.ranking import RankedPattern
from rnpstream.web.search import EXPECTED, PatternSearch, Query
from rnpstream.web.snapshot import SiteSnapshot

TIMELINE_WAIT = 1.0  # seconds
TREND_POINTS = 40

_COUNTS = ("support", "users", "repeat_users")
_NO_EPOCH = msgspec.to_builtins(Epoch(0, 0, 0, 0, 0, 0, None, None)) | {"minsup": None}

Json = dict[str, Any]


class Api:
    """The handlers of the JSON routes. They change nothing that the daemon publishes.

    Those that may wait for a lock run on worker threads, so that health checks are still answered.
    """

    def __init__(self, snapshot: SiteSnapshot) -> None:
        self._snapshot = snapshot
        self._search = PatternSearch(snapshot.ranking)

    async def status(self, request: Request) -> Response:
        snapshot = self._snapshot
        status, then, shards = snapshot.status, snapshot.committed_at, snapshot.shards
        return _json(
            **(msgspec.to_builtins(snapshot.record) or _NO_EPOCH),
            lag=sum(status.lag.values()) if status.lag else None,
            waiting_for=status.waiting_for,
            age_seconds=None if then is None else round(max(0, time.time() - then), 1),
            records_per_second=round(snapshot.throughput, 1),
            users=sum(held.users for held in shards) if shards else None,
            window_seconds=None if snapshot.window is None else snapshot.window / SECOND,
        )

    def patterns(self, request: Request) -> Response:
        query = _query(request.query_params)
        epoch, total, rows = self._search.page(query)
        patterns = [_pattern(row) for row in rows]
        if query.trend:
            history = self._snapshot.history
            history.follow(row.id for row in rows)
            past = [sample for sample in history.samples if sample.epoch < epoch]
            past = past[:: len(past) // TREND_POINTS + 1]
            for row, pattern in zip(rows, patterns, strict=True):
                supports = [sample.counts_of(row.id)[0] for sample in past]
                pattern["trend"] = [*supports, row.support]
        return _json(epoch=epoch, total=total, patterns=patterns)

    async def pattern(self, request: Request) -> Response:
        detail = await run_in_threadpool(self._detail, request.path_params["id"])
        asked = self._snapshot.timelines.ask(detail["pattern"], detail["epoch"])
        try:
            examples = await asyncio.wait_for(asyncio.wrap_future(asked), TIMELINE_WAIT)
        except TimeoutError:
            examples = None
        timelines = {"epoch": examples.epoch, "users": examples.users} if examples else None
        return _json(**detail, timelines=timelines)

    async def alerts(self, request: Request) -> Response:
        known = self._snapshot.detection
        detection = known or Detection()
        return _json(
            enabled=known is not None,
            quiet=detection.quiet,
            quiet_until=detection.quiet_until,
            firing=[_alert(report) for report in detection.firing],
            past=[_alert(report) for report in detection.past],
        )

    def _detail(self, id: str) -> Json:
        snapshot = self._snapshot
        epoch, rows = snapshot.ranking.find([id])
        unlisted = dict.fromkeys(_COUNTS)
        detail = _pattern(rows[0]) if rows else {"id": id, "pattern": self._alerted(id), **unlisted}
        snapshot.history.follow([id])
        points = [_point(sample, id) for sample in snapshot.history.samples if sample.epoch < epoch]
        if record := snapshot.record:
            points.append({"epoch": epoch, "time": record.time} | {k: detail[k] for k in _COUNTS})
        return {"epoch": epoch, **detail, "history": points}

    def _alerted(self, id: str) -> Itemsets:
        """Find a pattern in the alerts, which may name one that is not in the published set."""
        detection = self._snapshot.detection or Detection()
        for report in detection.firing + detection.past:
            if id == pattern_id(report.itemsets):
                return report.itemsets
        raise HTTPException(404, "no current pattern has this id")


def _json(**fields: Any) -> Response:
    return Response(msgspec.json.encode(fields), media_type="application/json")


def _query(parameters: QueryParams) -> Query:
    """Parse a query. An empty value, such as a form sends, is the same as none."""
    given: Json = {"item": tuple(item for item in parameters.getlist("item") if item)}
    for name, value in parameters.items():
        if name not in EXPECTED:
            raise HTTPException(400, f"unknown parameter {name!r}: use {', '.join(EXPECTED)}")
        if value and name != "item":
            try:
                given[name] = getattr(msgspec.convert({name: value}, Query, strict=False), name)
            except msgspec.ValidationError:
                raise HTTPException(
                    400, f"{name} must be {EXPECTED[name]}, not {value!r}"
                ) from None
    return Query(**given)


def _pattern(row: RankedPattern) -> Json:
    return {"id": row.id, "pattern": row.itemsets} | {name: getattr(row, name) for name in _COUNTS}


def _point(sample: CountSample, id: str) -> Json:
    when = None if sample.watermark is None else instant_text(sample.watermark)
    counts = sample.counts_of(id)
    return {"epoch": sample.epoch, "time": when, **dict(zip(_COUNTS, counts, strict=True))}


def _alert(report: Report) -> Json:
    return {**msgspec.to_builtins(report), "pattern_id": pattern_id(report.itemsets)}
