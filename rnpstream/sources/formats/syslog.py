"""Syslog files, in which the order of the lines tells when the year changes."""

from __future__ import annotations

import calendar
import os
import time
from collections.abc import Iterator
from itertools import groupby, takewhile

from rnpstream.decoding.codecs.logs import (
    MONTH_NUMBERS,
    YEARLESS,
    SyslogCodec,
    latest_month,
    nearest_month,
)
from rnpstream.decoding.result import DecodedBatch
from rnpstream.sources.formats.lines import LineReader

_FEBRUARY = 1
_DATED_SECONDS = 4 * 86_400  # two days on either side, for time zones and a late rotation
_LINE_START = 64  # bytes, within which a line has its date


class SyslogReader(LineReader):
    """The reader of syslog. A line with no year is put in the month nearest to the line before.

    That month is carried across restarts and from file to file, so a log crosses New Year whole.
    """

    codec = SyslogCodec
    _codec: SyslogCodec

    def read(self, limit: int) -> DecodedBatch | None:
        lines = self.splitter.peek(limit)
        dates = [(n, match) for n, match in enumerate(map(YEARLESS.match, lines)) if match]
        if not dates:
            return super().read(len(lines)) if lines else None
        if self._codec.near is None and (self.splitter.offset == 0 or self.carried.month is None):
            self.carried.month = self._first_month(dates[0][1]["month"], dates[0][1]["day"])
        assert self.carried.month is not None
        near = self._codec.near = self.carried.month
        # The codec dates a whole batch by one month, so a batch ends where that would be wrong.
        for name, run in groupby(dates, key=lambda date: date[1]["month"]):
            month = nearest_month(_number(name), self.carried.month)
            if month != nearest_month(_number(name), near):
                return super().read(next(run)[0])
            self.carried.month = month
        return super().read(len(lines))

    def _first_month(self, name: bytes, day: bytes) -> int:
        """Return a first month that puts the last line near the file before, or just past."""
        stream, first = self.splitter.stream, _number(name)
        last, last_day, leap_days = first, int(day), set()
        for number, last_day in self._dates() if stream.regular else ():
            last = nearest_month(number, last)
            if (number, last_day) == (_FEBRUARY, 29):
                leap_days.add(last - first)
        written = min(os.fstat(stream.fd).st_mtime, time.time()) if stream.regular else time.time()
        end = latest_month(last % 12, last_day, written)
        # A file that was last changed about when its last line says has kept its true time.
        is_dated = end != latest_month(last % 12, last_day, written - _DATED_SECONDS)
        if self.carried.month is not None and not is_dated:
            return nearest_month(last % 12, self.carried.month) - (last - first)
        start = end - (last - first)
        while leap_days and not calendar.isleap((start + min(leap_days)) // 12):
            start -= 12
        return start

    def _dates(self) -> Iterator[tuple[int, int]]:
        """Yield the months and days that the file goes through, from a reading of its own."""
        rest = b""
        for block in takewhile(bool, self.splitter.stream.blocks()):
            text = (rest + block).replace(b"\r", b"\n")
            days = groupby(found[1:] for found in YEARLESS.findall(text))
            yield from ((_number(name), int(day)) for (name, day), _ in days)
            rest = text[text.rfind(b"\n") + 1 :]
            rest = rest if len(rest) < _LINE_START else b"-" * _LINE_START


def _number(name: bytes) -> int:
    return MONTH_NUMBERS[name.decode()]
