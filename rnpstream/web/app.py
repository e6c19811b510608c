"""This module puts every route together, behind the access check."""

from __future__ import annotations

from importlib.resources import files
from pathlib import PurePath

from prometheus_client.exposition import CONTENT_TYPE_PLAIN_0_0_4, generate_latest
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Route
from starlette.types import ASGIApp

from rnpstream.reporting.document import drawing_files
from rnpstream.web.access import Access, AccessCheck, refusal
from rnpstream.web.api import Api
from rnpstream.web.detail import PatternDetail
from rnpstream.web.metrics import Metrics
from rnpstream.web.snapshot import SiteSnapshot

# Not from `mimetypes`: some systems call a script text/plain, and browsers then refuse it.
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}


def application(snapshot: SiteSnapshot, access: Access) -> ASGIApp:
    api, detail, collector = Api(snapshot), PatternDetail(snapshot), Metrics(snapshot)

    async def metrics(request: Request) -> Response:
        return Response(generate_latest(collector), media_type=CONTENT_TYPE_PLAIN_0_0_4)

    async def health(request: Request) -> Response:
        return PlainTextResponse("ok\n")

    async def readiness(request: Request) -> Response:
        status = snapshot.status
        if (cause := status.waiting_for) is None:
            return PlainTextResponse("standing by\n" if status.standby else "ready\n")
        return PlainTextResponse(f"waiting for {cause}\n", 503)

    routes = [
        Route("/metrics", metrics),
        Route("/healthz", health),
        Route("/readyz", readiness),
        Route("/api/status", api.status),
        Route("/api/patterns", api.patterns),
        Route("/api/patterns.csv", api.export),
        Route("/api/patterns/{id}", detail.by_id),
        Route("/api/count", detail.count),
        Route("/api/highlights", api.highlights),
        Route("/api/tracked", api.tracked),
        Route("/api/alerts", api.alerts),
        *_page(),
    ]
    app = Starlette(routes=routes, exception_handlers={HTTPException: _explain})
    return AccessCheck(app, access)


def _page() -> list[Route]:
    """Route the dashboard's files, and those that it shares with the report, as one folder.

    They are read once, so an upgrade can't mix two versions.
    """

    def route(name: str, content: bytes, media_type: str) -> Route:
        async def file(request: Request) -> Response:
            return Response(content, media_type=media_type)

        return Route("/" if name == "index.html" else f"/static/{name}", file)

    return [
        route(file.name, file.read_bytes(), media_type)
        for file in [*files("rnpstream.web").joinpath("static").iterdir(), *drawing_files()]
        if (media_type := _TYPES.get(PurePath(file.name).suffix))
    ]


async def _explain(request: Request, error: Exception) -> Response:
    assert isinstance(error, HTTPException)
    response = refusal(error.status_code, error.detail)
    response.headers.update(error.headers or {})
    return response
