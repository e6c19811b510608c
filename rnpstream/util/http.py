"""The one HTTP client, for webhooks, Alertmanager and the schema registry.

Each request has a connection of its own. Requests are rare, and a pooled connection that the server
had closed meanwhile would count as a failed attempt. urllib3's pools would also rewrite and log the
URL, whose path may be a secret.
"""

from __future__ import annotations

import logging
import ssl
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from http.client import HTTPException
from importlib import import_module
from string import punctuation
from typing import TYPE_CHECKING
from urllib.parse import SplitResult, quote, unquote, urljoin, urlsplit
from urllib.request import getproxies, proxy_bypass

from rnpstream.util.secrets import basic_authorization

if TYPE_CHECKING:
    from urllib3 import BaseHTTPResponse
    from urllib3.connection import HTTPConnection

_PORTS = {"http": 80, "https": 443}
_MOST_REDIRECTS = 10


def is_transient(status: int) -> bool:
    """Return whether a request that failed with this status may succeed later."""
    return status >= 500 or status in (408, 429)


class HttpClient:
    """Makes single attempts at requests, through the proxy that the environment names.

    `timeout` bounds each wait for the server, in seconds. Without `tls`, the system's authorities
    are trusted. A response is yielded whatever its status, with its body unread. Failures, also
    in reading the body, raise the standard library's OSError, HTTPException or ValueError.
    """

    def __init__(self, timeout: float, tls: ssl.SSLContext | None = None) -> None:
        # Here rather than in a request: two threads that import it at once can both fail.
        import_module("urllib3.connection")
        self._timeout = timeout
        self._tls = tls
        logging.getLogger("urllib3.connection").addFilter(_names_no_url)

    @contextmanager
    def get(self, url: str, headers: Mapping[str, str]) -> Iterator[BaseHTTPResponse]:
        """Follow redirects, but send the Authorization header only with the first request."""
        for left in range(_MOST_REDIRECTS, -1, -1):
            with self.request("GET", url, headers) as response:
                if location := response.get_redirect_location():
                    url = urljoin(url, quote(location, punctuation, "latin-1"))
                if not (location and left and urlsplit(url).scheme in _PORTS):
                    yield response
                    return
            headers = {name: value for name, value in headers.items() if name != "Authorization"}

    @contextmanager
    def request(
        self, method: str, url: str, headers: Mapping[str, str], body: bytes | None = None
    ) -> Iterator[BaseHTTPResponse]:
        """Send one request, and follow no redirect."""
        from urllib3.exceptions import HTTPError

        try:
            connection, target, for_proxy = self._route(urlsplit(url)._replace(fragment=""))
            with closing(connection):
                connection.request(
                    method,
                    target,
                    body,
                    {"User-Agent": "rnpstream", "Connection": "close", **headers, **for_proxy},
                    preload_content=False,
                    decode_content=False,
                    enforce_content_length=False,
                )
                with closing(connection.getresponse()) as response:
                    yield response
        except HTTPError as error:
            # The system's own error is shorter than urllib3's, and names no object or URL.
            if isinstance(error.__cause__, OSError | HTTPException):
                raise error.__cause__ from None
            raise HTTPException(type(error).__name__) from None

    def _route(self, url: SplitResult) -> tuple[HTTPConnection, str, dict[str, str]]:
        """Return the connection for a URL, what to ask it for, and the headers for a proxy."""
        path = (url.path or "/") + (f"?{url.query}" if url.query else "")
        setting = getproxies().get(url.scheme)
        if not setting or proxy_bypass(url.netloc):
            return self._connection(url), path, {}
        proxy, headers = _parse_proxy(setting, url.scheme)
        if url.scheme == "http":
            return self._connection(proxy), url.geturl(), headers
        connection = self._connection(proxy._replace(scheme="https"))  # TLS begins in the tunnel
        connection.set_tunnel(url.hostname or "", url.port or _PORTS["https"], headers)
        return connection, path, {}

    def _connection(self, url: SplitResult) -> HTTPConnection:
        from urllib3.connection import HTTPConnection, HTTPSConnection

        if url.scheme not in _PORTS:
            raise OSError(f"unknown url type: {url.scheme}")
        host, port = url.hostname or "", url.port or _PORTS[url.scheme]
        if url.scheme == "http":
            return HTTPConnection(host, port, timeout=self._timeout)
        # urllib3's own context refuses a certificate that has only a common name.
        tls = self._tls or ssl.create_default_context()
        return HTTPSConnection(host, port, timeout=self._timeout, ssl_context=tls)


def _parse_proxy(setting: str, scheme: str) -> tuple[SplitResult, dict[str, str]]:
    """Split `[SCHEME://][USER:PASSWORD@]HOST:PORT`, whose password need not be escaped."""
    if "://" in setting:
        scheme, _, setting = setting.partition("://")
    credentials, _, address = setting.rpartition("@")
    user, _, password = credentials.partition(":")
    headers = {}
    if user and password:
        headers["Proxy-Authorization"] = basic_authorization(unquote(credentials))
    return urlsplit(f"{scheme}://{address}"), headers


def _names_no_url(record: logging.LogRecord) -> bool:
    """Filter out urllib3's warning of a malformed header, which has the URL's path and query."""
    return "url=" not in str(record.msg)
