"""The codecs for lines of plain text, of access logs, of logfmt and of syslog.

Syslog writes times with no year. A *month* here is counted from January of the year 0, so it tells
the year too.
"""

from __future__ import annotations

import re
import time
from abc import abstractmethod
from datetime import UTC, datetime
from typing import Any

from rnpstream.decoding.codecs.base import Codec
from rnpstream.decoding.options import Reading
from rnpstream.decoding.result import NOT_UTF8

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

MONTH_NAMES = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
MONTH_NUMBERS = {name: number for number, name in enumerate(MONTH_NAMES)}

_CLOCK_LEAD = 2 * 86_400  # seconds by which a sender's clock and zone may be ahead of ours
_PRIORITY = r"(?:[0-9]{1,6} (?=<))?<(?P<priority>[0-9]{1,3})>"  # over TCP, after the length
_CLOCK = r"[0-9]{2}:[0-9]{2}:[0-9]{2}(?:\.[0-9]{1,9})?"
_DATE = rf"(?P<month>{'|'.join(MONTH_NAMES)}) {{1,2}}(?P<day>[0-9]{{1,2}}) "

# The start of a line whose time has no year.
YEARLESS = re.compile(
    rf"^(?:\xef\xbb\xbf)?(?:{_PRIORITY} ?)?{_DATE}[0-9]{{2}}:".encode("latin-1"), re.M
)

_RFC_3164 = re.compile(
    rf"(?:{_PRIORITY} ?)?"
    rf"(?:{_DATE}(?:(?P<year>[0-9]{{4}}) )?(?P<clock>{_CLOCK})"
    rf"|(?P<iso>[0-9]{{4}}-[0-9]{{2}}-[0-9]{{2}}T{_CLOCK}(?:Z|[-+][0-9:]{{2,5}})?)):? +"
    r"(?:(?P<host>[^\s\[]+)(?<!:)(?: +|$))?"
    # Only a program with a pid can be told from the start of a message if it has spaces.
    r"(?:(?P<process>[^\[:]{1,80})\[(?P<pid>[0-9]+)\](?: \([^)]{0,200}\))?:(?: |$)"
    r"|(?P<program>[^\s\[:]+)(?:\[(?P<id>[^\]\s]*)\]:?|:)(?: |$))?"
    r"(?P<message>.*)",
    re.DOTALL,
)
_RFC_5424 = re.compile(
    rf"{_PRIORITY}1 (?P<time>\S+) (?P<host>\S+) (?P<program>\S+) (?P<pid>\S+) (?P<msgid>\S+)"
    r'(?: (?P<data>-(?!\S)|(?:\[[^\]"]*(?:"[^"\\]*(?:\\.[^"\\]*)*"[^\]"]*)*\])+))?'
    r"(?: (?P<message>.*))?$",
    re.DOTALL,
)
_LEVEL = re.compile(r"(?i:trace|debug|info|notice|warn|warning|error|fatal|critical)")
_SEVERITIES = ("emerg", "alert", "crit", "err", "warning", "notice", "info", "debug")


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

    def content(self, record: bytes) -> object:
        """Return the line, since its fields may leave a part out, or have a guessed year."""
        return _trimmed(record.decode())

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

    def content(self, record: bytes) -> object:
        pairs = _PAIR.findall(_trimmed(record.decode()))
        return sorted((key, bare or _unescaped(quoted)) for key, _, quoted, bare in pairs)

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


class SyslogCodec(LogCodec):
    """The codec for syslog as RFC 3164 and RFC 5424 have it, and as rsyslog writes it to files.

    A time with no year is put in the year that brings it nearest to the month `near`. While that
    is None, as on Kafka, it is put in the last year in which it is not in the future.
    """

    title = "syslog"

    def __init__(self, reading: Reading) -> None:
        super().__init__(reading)
        self.near: int | None = None

    @classmethod
    def recognizes_line(cls, line: str) -> bool:
        if (match := _RFC_3164.match(line)) is None:
            return _RFC_5424.match(line) is not None
        # An application's own log may also start with a time, a word and a name with a colon.
        tagged = match["process"] or match["program"]
        return bool(match["priority"] or (tagged and not _LEVEL.fullmatch(match["host"] or "")))

    def parse_line(self, line: str) -> dict[str, Any]:
        if match := _RFC_3164.match(line):
            fields = {
                "time": match["iso"] or self._time(*match.group("year", "month", "day", "clock")),
                "host": match["host"],
                "program": match["process"] or match["program"],
                "pid": match["pid"] or match["id"],
                "message": match["message"],
            }
        elif match := _RFC_5424.match(line):
            names = ("time", "host", "program", "pid", "msgid", "data")
            fields = {name: None if match[name] == "-" else match[name] for name in names}
            fields["message"] = (match["message"] or "").removeprefix("\ufeff")
        else:
            raise ValueError("not syslog: expected TIME HOST PROGRAM[PID]: MESSAGE")
        if match["priority"]:
            fields["severity"] = _SEVERITIES[int(match["priority"]) % 8]
        return fields

    def _time(self, year: str | None, name: str, day: str, clock: str) -> str:
        number = MONTH_NUMBERS[name]
        if year is None and self.near is None:
            year = str(latest_month(number, int(day), time.time()) // 12)
        elif year is None and self.near is not None:
            year = str(nearest_month(number, self.near) // 12)
        return f"{year}-{number + 1:02}-{day:0>2}T{clock}"


def nearest_month(number: int, near: int) -> int:
    """Return the month of this number (0 is January) from five before `near` to six after it."""
    return near + (number - near + 5) % 12 - 5


def latest_month(number: int, day: int, now: float) -> int:
    """Return the last month of this number whose given day has come by `now`, in Unix seconds."""
    today = datetime.fromtimestamp(now + _CLOCK_LEAD, UTC)
    year = today.year - ((number + 1, day) > (today.month, today.day))
    return year * 12 + number


def _trimmed(line: str) -> str:
    """Drop a byte-order mark, or the zeros that a log starts with after it was truncated."""
    return line.lstrip("\ufeff\0").rstrip(" \t\r\n")


def _unescaped(text: str) -> str:
    return _ESCAPE.sub(lambda m: _ESCAPED.get(m[1], m[1]), text) if "\\" in text else text


def _given(value: str | None) -> str | None:
    return value.replace('\\"', '"') if value and value != "-" else None


def _address_and_user(words: list[str]) -> tuple[str, str]:
    """Read `IP IDENT USER`, which a virtual host may precede, and where IP may list proxies.

    lighttpd writes the virtual host in the place of IDENT.
    """
    if len(words) == 3 and _ADDRESS.fullmatch(words[0]):
        return words[0], words[2]
    ident = words.index("-", 1) if "-" in words[1:] else min(1, len(words) - 1)
    first_listed = (word[:-1] for word in words[:ident] if word.endswith(","))
    return next(first_listed, words[max(ident - 1, 0)]), " ".join(words[ident + 1 :])


def _request_parts(request: str) -> tuple[str | None, str | None, str | None]:
    """Return the method, path and query. A scanner's request, or a broken one, has none."""
    method, _, target = request.partition(" ")
    if not target or not _METHOD.fullmatch(method):
        return None, None, None
    before, space, protocol = target.rpartition(" ")
    path, _, query = (before if space and protocol.startswith("HTTP/") else target).partition("?")
    return method, path, query or None
