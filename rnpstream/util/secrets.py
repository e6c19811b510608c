"""This module keeps secrets off the command line, and out of messages."""

from __future__ import annotations

import os
from base64 import b64encode
from pathlib import Path
from urllib.parse import quote, unquote, urlsplit

from rnpstream.errors import UsageError

_URL_MARKS = "%/:@!$&'()*+,;=?"


def resolved(value: str) -> str:
    """Return what `env:NAME` or `file:PATH` holds. Any other value stands for itself."""
    kind, _, name = value.partition(":")
    if kind == "env" and name:
        if name not in os.environ:
            raise ValueError(f"names the variable {name}, which is not set")
        return os.environ[name]
    if kind == "file" and name:
        try:
            return Path(name).read_text("utf-8").rstrip("\r\n")
        except (OSError, UnicodeError) as error:
            cause = getattr(error, "strerror", "it is not UTF-8")
            raise ValueError(f"names the file {name}, which can't be read: {cause}") from None
    return value


class SecretUrl:
    """An HTTP URL that prints as its scheme and host alone, since paths and queries hold tokens.

    Attributes:
        parts: The URL without its user and password.
        headers: The Authorization header for those, if it has them.
    """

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
        self.headers: dict[str, str] = {}
        if parts.username is not None:
            secret = f"{unquote(parts.username)}:{unquote(parts.password or '')}"
            self.headers["Authorization"] = basic_authorization(secret)

    def __str__(self) -> str:
        return f"{self.parts.scheme}://{self.parts.netloc}"


def basic_authorization(credentials: str) -> str:
    """Return the value of an Authorization header for `USER:PASSWORD`."""
    return f"Basic {b64encode(credentials.encode()).decode()}"
