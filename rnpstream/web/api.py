"""This module answers the routes under /api, but for those of detail.py."""

from __future__ import annotations

import time
from collections.abc import Sequence

import msgspec
from starlette.datastructures import QueryParams
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response, StreamingResponse

from rnpstream.alerts.status import Detection, Report
from rnpstream.model.pattern import pattern_id
from rnpstream.model.records import Epoch
from rnpstream.util.times import SECOND
from rnpstream.web.answers import Json, check_names, json_response, pattern_json
from rnpstream.web.export import csv_chunks
from rnpstream.web.lookups import Question
from rnpstream.web.search import EXPECTED, PatternSearch, Query
from rnpstream.web.snapshot import SiteSnapshot

TREND_POINTS = 40

_PAGING = ("limit", "offset", "trend")
_NO_EPOCH = msgspec.to_builtins(Epoch(0, 0, 0, 0, 0, 0, None, None)) | {"minsup": None}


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
        return json_response(
            **(msgspec.to_builtins(snapshot.record) or _NO_EPOCH),
            lag=sum(status.lag.values()) if status.lag else None,
            waiting_for=status.waiting_for,
            age_seconds=None if then is None else round(max(0, time.time() - then), 1),
            records_per_second=round(snapshot.throughput, 1),
            users=sum(held.users for held in shards) if shards else None,
            window_seconds=None if snapshot.window is None else snapshot.window / SECOND,
            limits=snapshot.limits.record(),
            standby=status.standby,
        )

    def patterns(self, request: Request) -> Response:
        query = _query(request.query_params)
        epoch, total, rows = self._search.page(query)
        patterns = [pattern_json(row) for row in rows]
        if query.trend:
            self._add_trends(patterns, epoch)
        return json_response(epoch=epoch, total=total, patterns=patterns)

    async def export(self, request: Request) -> Response:
        parameters = request.query_params
        check_names(parameters, [name for name in EXPECTED if name not in _PAGING])
        query = _query(parameters)
        return StreamingResponse(
            csv_chunks(lambda: self._search.selection(query)[1], self._snapshot.share),
            headers={"Content-Disposition": 'attachment; filename="patterns.csv"'},
            media_type="text/csv",
        )

    def tracked(self, request: Request) -> Response:
        epoch = self._snapshot.ranking.epoch
        patterns = [pattern_json(pattern) for pattern in self._snapshot.tracking]
        self._add_trends(patterns, epoch)
        return json_response(epoch=epoch, patterns=patterns)

    async def highlights(self, request: Request) -> Response:
        snapshot = self._snapshot
        question = Question(limits=snapshot.limits)
        asked = snapshot.analyst.highlights.ask(question, snapshot.ranking.epoch)
        if not (asked.done() and (answer := asked.result())):
            return json_response(epoch=None, highlights=None, users_analysed=None, all_users=None)
        rows, users, all_users = answer.value
        return json_response(
            epoch=answer.epoch,
            highlights=[{"id": row.id, **msgspec.to_builtins(row)} for row in rows],
            users_analysed=users,
            all_users=all_users,
        )

    async def alerts(self, request: Request) -> Response:
        known = self._snapshot.detection
        detection = known or Detection()
        return json_response(
            enabled=known is not None,
            quiet=detection.quiet,
            quiet_until=detection.quiet_until,
            firing=[_alert(report) for report in detection.firing],
            past=[_alert(report) for report in detection.past],
        )

    def _add_trends(self, patterns: Sequence[Json], epoch: int) -> None:
        history = self._snapshot.history
        history.follow(pattern["id"] for pattern in patterns)
        past = [sample for sample in history.samples if sample.epoch < epoch]
        past = past[:: len(past) // TREND_POINTS + 1]
        for pattern in patterns:
            supports = [sample.counts_of(pattern["id"])[0] for sample in past]
            pattern["trend"] = [*supports, pattern["support"]]


def _query(parameters: QueryParams) -> Query:
    """Parse a query. An empty value, such as a form sends, is the same as none."""
    given: Json = {"item": tuple(item for item in parameters.getlist("item") if item)}
    check_names(parameters, EXPECTED)
    for name, value in parameters.items():
        if value and name != "item":
            try:
                given[name] = getattr(msgspec.convert({name: value}, Query, strict=False), name)
            except msgspec.ValidationError:
                raise HTTPException(
                    400, f"{name} must be {EXPECTED[name]}, not {value!r}"
                ) from None
    return Query(**given)


def _alert(report: Report) -> Json:
    return {**msgspec.to_builtins(report), "pattern_id": pattern_id(report.itemsets)}
