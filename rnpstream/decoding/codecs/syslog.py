"""The syslog codec, and the years of the times that syslog writes without one.

A *month* here is counted from January of the year 0, so it tells the year too.
"""

from __future__ import annotations

import re
import time
from datetime import UTC, datetime
from typing import Any

from rnpstream.decoding.codecs.logs import LogCodec
from rnpstream.decoding.options import Reading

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
