"""This module answers the routes under /api."""

from __future__ import annotations

import asyncio
import time
from collections.abc import AsyncIterator, Callable, Collection, Iterator, Sequence
from concurrent.futures import Future
from functools import partial
from itertools import chain
from typing import Any

import msgspec
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import QueryParams
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response, StreamingResponse
from starlette.routing import Route

from rnpstream.alerts.status import Detection, Report
from rnpstream.errors import UsageError
from rnpstream.model.declaration import options_of
from rnpstream.model.limits import Limits
from rnpstream.model.pattern import Itemsets, Pattern, parse_pattern, pattern_id, pattern_text
from rnpstream.model.records import Epoch
from rnpstream.util.text import csv_line, spreadsheet_text
from rnpstream.util.times import SECOND, instant_text
from rnpstream.web.history import CountSample
from rnpstream.web.lookups import Question, TimeShare, Value
from rnpstream.web.ranking import EXPECTED, PatternSearch, Query, RankedPattern
from rnpstream.web.snapshot import SiteSnapshot

Json = dict[str, Any]

TREND_POINTS = 40
WAIT_SECONDS = 1.0
MAX_ITEMS = 100  # in a typed pattern
MAX_CHARACTERS = 10_000

_COUNTS = ("support", "users", "repeat_users")
_CSV_CHUNK = 2000  # rows
_PAGING = ("limit", "offset", "trend")
_STARTING = "The daemon is starting, and does not know yet whether it has enough baseline."
_STANDBY = "A standby raises no alerts until it takes over."
_NO_EPOCH = msgspec.to_builtins(Epoch(0, 0, 0, 0, 0, 0, None, None)) | {"minsup": None}


class Api:
    """The handlers of the routes. They change nothing that the daemon publishes.

    Those that may wait for a lock run on worker threads, so that health checks are still answered.
    Those about one pattern wait at most a second for the daemon.
    """

    def __init__(self, snapshot: SiteSnapshot) -> None:
        self._snapshot = snapshot
        self._search = PatternSearch(snapshot.ranking)

    def routes(self) -> list[Route]:
        return [
            Route("/api/status", self.status),
            Route("/api/patterns", self.patterns),
            Route("/api/patterns.csv", self.export),
            Route("/api/patterns/{id}", self.by_id),
            Route("/api/count", self.count),
            Route("/api/highlights", self.highlights),
            Route("/api/tracked", self.tracked),
            Route("/api/alerts", self.alerts),
        ]

    async def status(self, request: Request) -> Response:
        snapshot = self._snapshot
        status, then, shards = snapshot.status, snapshot.committed_at, snapshot.shards
        ids = {"duplicates": snapshot.counts.duplicates, "links": snapshot.counts.links}
        return _json_response(
            **(msgspec.to_builtins(snapshot.record) or _NO_EPOCH),
            **{name: count for name, count in ids.items() if count},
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
        patterns = [_pattern_json(row) for row in rows]
        if query.trend:
            self._add_trends(patterns, epoch)
        return _json_response(epoch=epoch, total=total, patterns=patterns)

    async def export(self, request: Request) -> Response:
        parameters = request.query_params
        _check_names(parameters, [name for name in EXPECTED if name not in _PAGING])
        query = _query(parameters)
        return StreamingResponse(
            self._csv_chunks(query),
            headers={"Content-Disposition": 'attachment; filename="patterns.csv"'},
            media_type="text/csv",
        )

    def tracked(self, request: Request) -> Response:
        epoch = self._snapshot.ranking.epoch
        patterns = [_pattern_json(pattern) for pattern in self._snapshot.tracking]
        self._add_trends(patterns, epoch)
        return _json_response(epoch=epoch, patterns=patterns)

    async def highlights(self, request: Request) -> Response:
        snapshot = self._snapshot
        question = Question(limits=snapshot.limits)
        asked = snapshot.analyst.highlights.ask(question, snapshot.ranking.epoch)
        if not (asked.done() and (answer := asked.result())):
            return _json_response(epoch=None, highlights=None, users_analysed=None, all_users=None)
        rows, users, all_users = answer.value
        return _json_response(
            epoch=answer.epoch,
            highlights=[{"id": row.id, **msgspec.to_builtins(row)} for row in rows],
            users_analysed=users,
            all_users=all_users,
        )

    async def alerts(self, request: Request) -> Response:
        snapshot = self._snapshot
        detection = snapshot.detection
        enabled = detection is not None or snapshot.schedule is not None
        if detection is None:
            why = _STANDBY if snapshot.status.standby else _STARTING
            detection = Detection(quiet=why if enabled else None)
        return _json_response(
            enabled=enabled,
            quiet=detection.quiet,
            quiet_until=detection.quiet_until,
            firing=[_alert_json(report) for report in detection.firing],
            past=[_alert_json(report) for report in detection.past],
        )

    async def by_id(self, request: Request) -> Response:
        detail = await run_in_threadpool(self._known, request.path_params["id"])
        _, more = await self._look_up(Question(detail["pattern"], self._snapshot.limits))
        return _json_response(**detail, **more)

    async def count(self, request: Request) -> Response:
        parameters, snapshot = request.query_params, self._snapshot
        _check_names(parameters, ("pattern", "alert"))
        pattern = _typed_pattern(parameters.get("pattern", ""))
        alert = parameters.get("alert")
        limits = self._limits_of_alert(alert) if alert else snapshot.limits
        detail = await run_in_threadpool(self._known, pattern_id(pattern), pattern)
        counted, more = await self._look_up(Question(pattern, limits))
        if limits != snapshot.limits:
            detail |= dict.fromkeys(_COUNTS) | {"history": []}
        if detail["support"] is None:
            detail |= counted
        return _json_response(**detail, **more)

    async def _csv_chunks(self, query: Query) -> AsyncIterator[bytes]:
        """Yield the selected rows, with the columns of `mine --output-format csv`."""
        share = self._snapshot.share
        # Without a byte order mark, Excel would not read the file as UTF-8.
        yield csv_line(["pattern", *_COUNTS]).encode("utf-8-sig")
        _, rows = await _within(share, partial(self._search.selection, query))
        for start in range(0, len(rows), _CSV_CHUNK):
            yield await _within(share, partial(_csv_lines, rows[start : start + _CSV_CHUNK]))

    def _add_trends(self, patterns: Sequence[Json], epoch: int) -> None:
        history = self._snapshot.history
        history.follow(pattern["id"] for pattern in patterns)
        past = [sample for sample in history.samples if sample.epoch < epoch]
        past = past[:: len(past) // TREND_POINTS + 1]
        for pattern in patterns:
            supports = [sample.counts_of(pattern["id"])[0] for sample in past]
            pattern["trend"] = [*supports, pattern["support"]]

    def _known(self, id: str, pattern: Itemsets | None = None) -> Json:
        """Return what is known without asking the daemon: the present counts and the past ones."""
        snapshot = self._snapshot
        epoch, rows = snapshot.ranking.find([id])
        tracked = [one for one in snapshot.tracking if one.id == id]
        if listed := rows or tracked:
            detail = _pattern_json(listed[0])
        else:
            detail = {"id": id, "pattern": pattern or self._alerted(id), **dict.fromkeys(_COUNTS)}
        snapshot.history.follow([id])
        points = [
            _sample_json(sample, id) for sample in snapshot.history.samples if sample.epoch < epoch
        ]
        if record := snapshot.record:
            points.append({"epoch": epoch, "time": record.time} | {k: detail[k] for k in _COUNTS})
        return {"epoch": epoch, **detail, "history": points}

    async def _look_up(self, question: Question) -> tuple[Json, Json]:
        """Return the counts that the daemon has found, if any, and the other fields."""
        snapshot = self._snapshot
        epoch = snapshot.ranking.epoch
        examples, analysis = await asyncio.gather(
            _soon(snapshot.timelines.ask(question, epoch)),
            _soon(snapshot.analyst.statistics.ask(question, epoch)),
        )
        counted: Json = {}
        more: Json = {"limits": question.limits.record()}
        more |= dict.fromkeys(["timelines", "unknown_items", "statistics"])
        if examples:
            counted = {"epoch": examples.epoch} | dict(
                zip(_COUNTS, examples.value.counts, strict=True)
            )
            more["timelines"] = {"epoch": examples.epoch, "users": examples.value.users}
            more["unknown_items"] = examples.value.unknown_items
        if analysis:
            [row], users, all_users = analysis.value
            basis = {"epoch": analysis.epoch, "users_analysed": users, "all_users": all_users}
            more["statistics"] = msgspec.to_builtins(row) | basis
        return counted, more

    def _reports(self) -> Iterator[Report]:
        detection = self._snapshot.detection or Detection()
        return chain(detection.firing, detection.past)

    def _alerted(self, id: str) -> Itemsets:
        """Find a pattern in the alerts, which may name one that is not in the published set."""
        for report in self._reports():
            if id == pattern_id(report.itemsets):
                return report.itemsets
        raise HTTPException(404, "no current pattern has this id")

    def _limits_of_alert(self, id: str) -> Limits:
        for report in self._reports():
            if id in (report.id, f"{report.id}@{report.fired_at}"):
                parse = {option.name: option.kind.parse for option in options_of(Limits)}
                return Limits(**{name: parse[name](str(to)) for name, to in report.limits.items()})
        raise HTTPException(404, "no alert has this id")


async def _soon(asked: Future[Value]) -> Value | None:
    try:
        return await asyncio.wait_for(asyncio.wrap_future(asked), WAIT_SECONDS)
    except TimeoutError:
        return None


async def _within(share: TimeShare, work: Callable[[], Value]) -> Value:
    """Do the work on a worker thread, once the share of time allows it."""

    def charged() -> Value:
        began = time.thread_time()
        result = work()
        share.spend(time.thread_time() - began)
        return result

    while rest := share.rest:
        await asyncio.sleep(rest)
    return await run_in_threadpool(charged)


def _check_names(parameters: QueryParams, known: Collection[str]) -> None:
    for name in parameters:
        if name not in known:
            raise HTTPException(400, f"unknown parameter {name!r}: use {', '.join(known)}")


def _query(parameters: QueryParams) -> Query:
    """Parse a query. An empty value, such as a form sends, is the same as none."""
    given: Json = {"item": tuple(item for item in parameters.getlist("item") if item)}
    _check_names(parameters, EXPECTED)
    for name, value in parameters.items():
        if value and name != "item":
            try:
                given[name] = getattr(msgspec.convert({name: value}, Query, strict=False), name)
            except msgspec.ValidationError:
                raise HTTPException(
                    400, f"{name} must be {EXPECTED[name]}, not {value!r}"
                ) from None
    return Query(**given)


def _typed_pattern(text: str) -> Itemsets:
    if not text.strip():
        raise HTTPException(400, "give a pattern, such as ?pattern=[a][b]")
    if len(text) > MAX_CHARACTERS:
        raise HTTPException(400, f"a pattern may have at most {MAX_CHARACTERS:,} characters")
    try:
        pattern = parse_pattern(text)
        pattern_id(pattern)
    except (UsageError, UnicodeError) as error:  # JSON can spell half of a character
        raise HTTPException(400, str(error)) from None
    if sum(map(len, pattern)) > MAX_ITEMS:
        raise HTTPException(400, f"a pattern may have at most {MAX_ITEMS} items")
    return pattern


def _json_response(**fields: Any) -> Response:
    return Response(msgspec.json.encode(fields), media_type="application/json")


def _pattern_json(row: RankedPattern | Pattern) -> Json:
    return {"id": row.id, "pattern": row.itemsets} | {name: getattr(row, name) for name in _COUNTS}


def _alert_json(report: Report) -> Json:
    return {**msgspec.to_builtins(report), "pattern_id": pattern_id(report.itemsets)}


def _sample_json(sample: CountSample, id: str) -> Json:
    when = None if sample.watermark is None else instant_text(sample.watermark)
    counts = sample.counts_of(id)
    return {"epoch": sample.epoch, "time": when, **dict(zip(_COUNTS, counts, strict=True))}


def _csv_lines(rows: Sequence[RankedPattern]) -> bytes:
    cells = (
        (spreadsheet_text(pattern_text(row.itemsets)), row.support, row.users, row.repeat_users)
        for row in rows
    )
    return "".join(map(csv_line, cells)).encode()
