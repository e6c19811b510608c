"""This module answers the routes about one pattern: /api/patterns/{id} and /api/count."""

from __future__ import annotations

import asyncio
from collections.abc import Iterator
from concurrent.futures import Future
from itertools import chain

import msgspec
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response

from rnpstream.alerts.status import Detection, Report
from rnpstream.errors import UsageError
from rnpstream.model.declaration import options_of
from rnpstream.model.limits import Limits
from rnpstream.model.pattern import Itemsets, pattern_id
from rnpstream.model.pattern_parser import parse_pattern
from rnpstream.util.times import instant_text
from rnpstream.web.answers import COUNTS, Json, check_names, json_response, pattern_json
from rnpstream.web.history import CountSample
from rnpstream.web.lookups import Question, Value
from rnpstream.web.snapshot import SiteSnapshot

WAIT_SECONDS = 1.0
MAX_ITEMS = 100  # in a typed pattern
MAX_CHARACTERS = 10_000


class PatternDetail:
    """The handlers of the routes about one pattern. They wait at most a second for the daemon."""

    def __init__(self, snapshot: SiteSnapshot) -> None:
        self._snapshot = snapshot

    async def by_id(self, request: Request) -> Response:
        detail = await run_in_threadpool(self._known, request.path_params["id"])
        _, more = await self._look_up(Question(detail["pattern"], self._snapshot.limits))
        return json_response(**detail, **more)

    async def count(self, request: Request) -> Response:
        parameters, snapshot = request.query_params, self._snapshot
        check_names(parameters, ("pattern", "alert"))
        pattern = _typed(parameters.get("pattern", ""))
        alert = parameters.get("alert")
        limits = self._limits_of_alert(alert) if alert else snapshot.limits
        detail = await run_in_threadpool(self._known, pattern_id(pattern), pattern)
        counted, more = await self._look_up(Question(pattern, limits))
        if limits != snapshot.limits:
            detail |= dict.fromkeys(COUNTS) | {"history": []}
        if detail["support"] is None:
            detail |= counted
        return json_response(**detail, **more)

    def _known(self, id: str, pattern: Itemsets | None = None) -> Json:
        """Return what is known without asking the daemon: the present counts and the past ones."""
        snapshot = self._snapshot
        epoch, rows = snapshot.ranking.find([id])
        tracked = [one for one in snapshot.tracking if one.id == id]
        if listed := rows or tracked:
            detail = pattern_json(listed[0])
        else:
            detail = {"id": id, "pattern": pattern or self._alerted(id), **dict.fromkeys(COUNTS)}
        snapshot.history.follow([id])
        points = [_point(sample, id) for sample in snapshot.history.samples if sample.epoch < epoch]
        if record := snapshot.record:
            points.append({"epoch": epoch, "time": record.time} | {k: detail[k] for k in COUNTS})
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
                zip(COUNTS, examples.value.counts, strict=True)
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


def _typed(text: str) -> Itemsets:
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


def _point(sample: CountSample, id: str) -> Json:
    when = None if sample.watermark is None else instant_text(sample.watermark)
    counts = sample.counts_of(id)
    return {"epoch": sample.epoch, "time": when, **dict(zip(COUNTS, counts, strict=True))}
