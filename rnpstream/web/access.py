"""This module decides which requests are answered, and sets the security headers on all."""

from __future__ import annotations

import hmac
import re
from base64 import b64encode
from dataclasses import dataclass
from hashlib import sha256
from importlib.resources import files
from ipaddress import ip_address
from urllib.parse import parse_qs

from starlette.datastructures import MutableHeaders
from starlette.requests import ClientDisconnect, Request
from starlette.responses import HTMLResponse, JSONResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_OPEN_PATHS = ("/metrics", "/healthz", "/readyz")
_MAX_FORM = 8192
_COOKIE_SECONDS = 30 * 24 * 3600
_HOST = re.compile(r"(?:\[(?P<ipv6>[0-9a-f:.]+)\]|(?P<name>[^:\[\]]+))(?::[0-9]*)?")

# The stylesheet is behind the token too, so this page carries its own, allowed by its hash.
_SIGN_IN = files("rnpstream.web").joinpath("sign-in.html").read_text("utf-8")
_SIGN_IN_STYLE = _SIGN_IN.partition("<style>")[2].partition("</style>")[0]
_STYLE_HASH = b64encode(sha256(_SIGN_IN_STYLE.encode()).digest()).decode()

_HEADERS = {
    "Content-Security-Policy": (
        f"default-src 'none'; script-src 'self'; style-src 'self' 'sha256-{_STYLE_HASH}'; "
        "img-src 'self'; connect-src 'self'; form-action 'self'; base-uri 'none'; "
        "frame-ancestors 'none'; require-trusted-types-for 'script'"
    ),
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def refusal(status: int, why: str) -> Response:
    return JSONResponse({"error": why}, status)


@dataclass(frozen=True, slots=True, repr=False)
class Access:
    """The address that the server listens on and its token, which decide who may ask.

    Its repr never shows the token.
    """

    host: str  # as given to --listen
    port: int
    loopback: bool
    token: str | None


class AccessCheck:
    """Middleware that lets through only the requests that `Access` allows.

    On loopback, the Host header must name this machine. Metrics and health need no token. All other
    routes need it if one is set, and are refused off loopback if none is.
    """

    def __init__(self, app: ASGIApp, access: Access) -> None:
        self._app = app
        self._access = access
        self._token = (access.token or "").encode(errors="surrogateescape")
        # Browsers share cookies among a host's ports, and should not keep the token itself.
        self._cookie_name = f"rnpstream_{access.port}"
        self._cookie = hmac.new(self._token, b"rnpstream dashboard", sha256).hexdigest()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        answer = await self._intercept(Request(scope, receive)) or self._app
        await answer(scope, receive, send_with_headers)

    async def _intercept(self, request: Request) -> Response | None:
        path = request.scope["path"]
        if self._access.loopback and not self._names_this_machine(request.headers.get("host", "")):
            return refusal(403, "the Host header must be localhost or a loopback address")
        if path in _OPEN_PATHS or (self._access.loopback and not self._token):
            return None
        if not self._token:
            return refusal(403, "off loopback this needs a token: start with RNPSTREAM_TOKEN set")
        if path == "/" and request.method == "POST":
            return await self._sign_in(request)
        if self._has_token(request):
            return None
        if path == "/":
            return _challenge(HTMLResponse(_SIGN_IN, 401))
        return _challenge(refusal(401, "send RNPSTREAM_TOKEN as 'Authorization: Bearer TOKEN'"))

    def _names_this_machine(self, header: str) -> bool:
        # Any other name may be a web site's own, pointed at 127.0.0.1 to read us from a browser.
        found = _HOST.fullmatch(header.lower())
        host = (found["ipv6"] or found["name"]) if found else ""
        return is_loopback(host) or host == self._access.host.lower()

    def _has_token(self, request: Request) -> bool:
        scheme, _, given = request.headers.get("authorization", "").partition(" ")
        if scheme.lower() == "bearer":
            return _same(given.strip().encode("latin-1"), self._token)
        return _same(request.cookies.get(self._cookie_name, "").encode(), self._cookie.encode())

    async def _sign_in(self, request: Request) -> Response:
        body = b""
        try:
            async for chunk in request.stream():
                body += chunk
                if len(body) > _MAX_FORM:
                    return refusal(413, "the form is too large")
        except ClientDisconnect:
            return refusal(400, "the form is incomplete")
        given = parse_qs(body.decode(errors="replace")).get("token", [""])[0]
        if not _same(given.strip().encode(), self._token):
            return _challenge(HTMLResponse(_SIGN_IN.replace(" hidden>", ">"), 401))
        response = RedirectResponse("./", 303)
        secure = request.headers.get("x-forwarded-proto") == "https"
        response.set_cookie(
            self._cookie_name, self._cookie, _COOKIE_SECONDS, secure=secure, httponly=True
        )
        return response


def _same(given: bytes, secret: bytes) -> bool:
    """Compare in constant time. Comparing digests hides the secret's length as well."""
    return hmac.compare_digest(sha256(given).digest(), sha256(secret).digest())


def _challenge(response: Response) -> Response:
    response.headers["WWW-Authenticate"] = 'Bearer realm="rnpstream"'
    return response
