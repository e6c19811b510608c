"""This module binds the port, and serves every route behind the access check, on a thread."""

from __future__ import annotations

import errno
import logging
import os
import re
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.resources import files
from pathlib import PurePath

import uvicorn
from prometheus_client.exposition import CONTENT_TYPE_PLAIN_0_0_4, generate_latest
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Route
from starlette.types import ASGIApp

from rnpstream.errors import UsageError
from rnpstream.model.options import Retention
from rnpstream.reporting.document import drawing_files
from rnpstream.web.access import Access, AccessCheck, is_loopback, refusal
from rnpstream.web.api import Api
from rnpstream.web.metrics import Metrics
from rnpstream.web.snapshot import SiteSnapshot

log = logging.getLogger(__name__)

_STOP_SECONDS = 1.0
_ADDRESS = re.compile(r"(?:\[(?P<ipv6>[^\[\]]+)\]|(?P<name>[^\s:/\[\]]+)):(?P<port>[0-9]{1,5})")

# Not from `mimetypes`: some systems call a script text/plain, and browsers then refuse it.
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}


@contextmanager
def serve(listen: str, retention: Retention) -> Iterator[SiteSnapshot]:
    """Serve on `HOST:PORT` within the block, and yield the observer whose news is served."""
    host, port = _parse(listen)
    with _bind(host, port, listen) as listener:
        bound, port = listener.getsockname()[:2]
        token = os.environ.get("RNPSTREAM_TOKEN", "").strip() or None
        access = Access(host, port, is_loopback(bound), token)
        snapshot = SiteSnapshot(retention, f"http://{listen.rpartition(':')[0]}:{port}/")
        with running(snapshot, access, listener):
            if access.loopback or token:
                log.info("The dashboard is at %s", snapshot.url)
            else:
                log.warning(
                    "%s serves only metrics and health: off loopback, the dashboard and the API "
                    "need RNPSTREAM_TOKEN to be set.",
                    snapshot.url,
                )
            yield snapshot


@contextmanager
def running(snapshot: SiteSnapshot, access: Access, listener: socket.socket) -> Iterator[None]:
    # Connections inherit this. Without it each answer's body waits 40 ms behind its headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    config = uvicorn.Config(
        _application(snapshot, access),
        loop="asyncio",
        ws="none",
        lifespan="off",
        log_config=None,
        log_level="error",  # else any client could fill the log with malformed requests
        access_log=False,
        proxy_headers=False,
        server_header=False,
    )
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=([listener],), name="http", daemon=True)
    thread.start()
    try:
        yield
    finally:
        server.should_exit = True
        snapshot.analyst.close()
        thread.join(_STOP_SECONDS / 2)
        server.force_exit = True  # a client is slow to take its answer
        thread.join(_STOP_SECONDS / 2)


def _parse(listen: str) -> tuple[str, int]:
    found = _ADDRESS.fullmatch(listen)
    if not found or int(found["port"]) > 65535:
        raise UsageError(
            f"--listen takes HOST:PORT, such as 127.0.0.1:8642 or [::1]:8642, not {listen!r}"
        )
    return found["ipv6"] or found["name"], int(found["port"])


def _bind(host: str, port: int, listen: str) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family)
    except (OSError, TypeError) as error:  # TypeError: a name that can't be encoded
        number = getattr(error, "errno", None) or 0
        cause = os.strerror(number) if number > 0 else "no such host"
        taken = number == errno.EADDRINUSE
        hint = ". Choose another with --listen (port 0 picks a free one), or --listen off" * taken
        raise UsageError(f"can't listen on {listen}: {cause}{hint}") from None


def _application(snapshot: SiteSnapshot, access: Access) -> ASGIApp:
    collector = Metrics(snapshot)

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
        *Api(snapshot).routes(),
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
