"""This module writes the table of patterns as CSV, within a share of the daemon's time."""

from __future__ import annotations

import asyncio
import time
from collections.abc import AsyncIterator, Callable, Sequence
from functools import partial
from typing import TypeVar

from starlette.concurrency import run_in_threadpool

from rnpstream.model.pattern import pattern_text
from rnpstream.util.text import csv_line, spreadsheet_text
from rnpstream.web.ranking import RankedPattern
from rnpstream.web.share import TimeShare

T = TypeVar("T")

_CHUNK = 2000  # rows


async def csv_chunks(
    select: Callable[[], Sequence[RankedPattern]], share: TimeShare
) -> AsyncIterator[bytes]:
    """Yield the selected rows, with the columns of `mine --output-format csv`."""
    # Without a byte order mark, Excel would not read the file as UTF-8.
    yield csv_line(["pattern", "support", "users", "repeat_users"]).encode("utf-8-sig")
    rows = await _within(share, select)
    for start in range(0, len(rows), _CHUNK):
        yield await _within(share, partial(_lines, rows[start : start + _CHUNK]))


async def _within(share: TimeShare, work: Callable[[], T]) -> T:
    def charged() -> T:
        began = time.thread_time()
        result = work()
        share.spend(time.thread_time() - began)
        return result

    while rest := share.rest:
        await asyncio.sleep(rest)
    return await run_in_threadpool(charged)


def _lines(rows: Sequence[RankedPattern]) -> bytes:
    cells = (
        (spreadsheet_text(pattern_text(row.itemsets)), row.support, row.users, row.repeat_users)
        for row in rows
    )
    return "".join(map(csv_line, cells)).encode()
