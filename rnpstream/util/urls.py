"""The URLs of HTTP receivers, which may hold secrets."""

from __future__ import annotations

from base64 import b64encode
from urllib.parse import quote, unquote, urlsplit

from rnpstream.errors import UsageError

_URL_MARKS = "%/:@!$&'()*+,;=?"


class ReceiverUrl:
    """A receiver's URL. It prints as scheme and host alone: paths and queries hold tokens too."""

    def __init__(self, url: str) -> None:
        try:
            parts = urlsplit(url.strip())
            host = parts.netloc.rpartition("@")[2]
            usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
            path, query = quote(parts.path, _URL_MARKS), quote(parts.query, _URL_MARKS)
        except ValueError:
            usable = False
        if not usable or not host.isprintable() or " " in host:
            raise UsageError("a receiver needs a URL such as https://HOST:PORT/PATH")
        self.parts = parts._replace(netloc=host, path=path, query=query, fragment="")
        self.headers = {"Content-Type": "application/json", "User-Agent": "rnpstream"}
        if parts.username is not None:
            secret = f"{unquote(parts.username)}:{unquote(parts.password or '')}"
            self.headers["Authorization"] = f"Basic {b64encode(secret.encode()).decode()}"

    def __str__(self) -> str:
        return f"{self.parts.scheme}://{self.parts.netloc}"
