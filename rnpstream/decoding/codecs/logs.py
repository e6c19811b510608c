"""The codecs for lines of plain text, of access logs and of logfmt."""

from __future__ import annotations

import re
from abc import abstractmethod
from typing import Any

from rnpstream.decoding.codecs.base import Codec
from rnpstream.decoding.options import Reading
from rnpstream.decoding.record_limits import NOT_UTF8

_QUOTED = r'"([^"\\]*(?:\\.[^"\\]*)*)"'
_ACCESS = re.compile(
    r'([^\["]+)(?<= )\[([0-9][^\]]{9,40})\] "(.*?)" +([0-9]{3}|-) +([0-9]+|-)(?!\S)'
    rf"(?: {_QUOTED}(?: {_QUOTED})?)?"
)
_ADDRESS = re.compile(r"[0-9.]+|[0-9a-f]*:[0-9a-f.]*:[0-9a-f:.]*", re.IGNORECASE)
_METHOD = re.compile(r"[A-Z][-A-Z_]+")
_KEY = r'[^\s="]+'
_PAIR = re.compile(rf"({_KEY})(?:(=)(?:{_QUOTED}|(\S*)))?")
_PLAIN_PAIR = re.compile(rf"[\w.@/-]+=(?:{_QUOTED}|\S*)(?:\s+|$)")
_ESCAPE = re.compile(r'\\(["\\nrt])')
_ESCAPED = {"n": "\n", "r": "\r", "t": "\t"}


class LogCodec(Codec):
    """A codec whose records are lines of text, in a file or as Kafka values."""

    is_line_format = True

    @classmethod
    def recognizes(cls, record: bytes, reading: Reading) -> bool:
        return cls.recognizes_line(_trimmed(record.decode(errors="replace")))

    @classmethod
    def recognizes_line(cls, line: str) -> bool:
        return False

    def parse(self, record: bytes) -> dict[str, Any]:
        try:
            return self.parse_line(_trimmed(record.decode()))
        except UnicodeDecodeError:
            raise ValueError(NOT_UTF8) from None

    @abstractmethod
    def parse_line(self, line: str) -> dict[str, Any]:
        """Return the fields of a line that has no line end, or raise as `parse` does."""


class TextCodec(LogCodec):
    """The codec for any text. The whole record is the field `line`."""

    title = "text"

    def parse_line(self, line: str) -> dict[str, Any]:
        return {"line": line}


class CombinedCodec(LogCodec):
    """The codec for the common and combined access logs of Apache, nginx and their like.

    A field that the server wrote as `-` has no value. What follows the agent is passed over.
    """

    title = "access log lines"

    @classmethod
    def recognizes_line(cls, line: str) -> bool:
        return _ACCESS.match(line) is not None

    def parse_line(self, line: str) -> dict[str, Any]:
        if (match := _ACCESS.match(line)) is None or match[1].isspace():
            raise ValueError('not an access log line: expected IP - USER [TIME] "REQUEST" 200 512')
        client, time, request, status, size, referrer, agent = match.groups()
        ip, user = _address_and_user(client.split())
        method, path, query = _request_parts(request)
        return {
            "ip": ip,
            "user": _given(user),
            "time": time,
            "method": method,
            "path": path,
            "query": query,
            "status": _given(status),
            "bytes": "0" if size == "-" else size,
            "referrer": _given(referrer),
            "agent": _given(agent),
        }


class LogfmtCodec(LogCodec):
    """The codec for logfmt, which is pairs such as `user=ann msg="cart is full"`."""

    title = "logfmt"
    suffixes = ("logfmt",)

    @classmethod
    def recognizes_line(cls, line: str) -> bool:
        first = _PLAIN_PAIR.match(line)
        return bool(first and _PLAIN_PAIR.match(line, first.end()))

    def parse_line(self, line: str) -> dict[str, Any]:
        fields: dict[str, Any] = {}
        for key, equals, quoted, bare in _PAIR.findall(line):
            if bare.startswith('"'):
                raise ValueError("invalid logfmt: a quote is never closed")
            if equals:
                fields[key] = bare or _unescaped(quoted)
            elif fields:  # a key alone is a switch, but words before the first pair are a prefix
                fields.setdefault(key, "true")
        if not fields:
            raise ValueError("not logfmt: it has no key=value")
        return fields


def _trimmed(line: str) -> str:
    """Without a byte-order mark, or the zeros that a log starts with after it was truncated."""
    return line.lstrip("\ufeff\0").rstrip(" \t\r\n")


def _unescaped(text: str) -> str:
    return _ESCAPE.sub(lambda m: _ESCAPED.get(m[1], m[1]), text) if "\\" in text else text


def _given(value: str | None) -> str | None:
    return value.replace('\\"', '"') if value and value != "-" else None


def _address_and_user(words: list[str]) -> tuple[str, str]:
    """From `IP IDENT USER`, which a virtual host may precede, and where IP may list proxies too.

    lighttpd writes the virtual host in the place of IDENT.
    """
    if len(words) == 3 and _ADDRESS.fullmatch(words[0]):
        return words[0], words[2]
    ident = words.index("-", 1) if "-" in words[1:] else min(1, len(words) - 1)
    first_listed = (word[:-1] for word in words[:ident] if word.endswith(","))
    return next(first_listed, words[max(ident - 1, 0)]), " ".join(words[ident + 1 :])


def _request_parts(request: str) -> tuple[str | None, str | None, str | None]:
    """The method, path and query. What a scanner sends, or a client that hangs up, has none."""
    method, _, target = request.partition(" ")
    if not target or not _METHOD.fullmatch(method):
        return None, None, None
    before, space, protocol = target.rpartition(" ")
    path, _, query = (before if space and protocol.startswith("HTTP/") else target).partition("?")
    return method, path, query or None
