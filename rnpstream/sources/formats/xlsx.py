"""Excel workbooks, a row at a time."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta
from itertools import islice
from operator import itemgetter
from typing import Any

import msgspec

from rnpstream.decoding.batch import DecodedBatch, Rejection
from rnpstream.decoding.extraction import Table
from rnpstream.decoding.rows import Column
from rnpstream.errors import RnpstreamError, UsageError
from rnpstream.sources.files.containers import ZIP_MAGIC
from rnpstream.sources.formats.base import PREAMBLE_LINES
from rnpstream.sources.formats.header import numbered
from rnpstream.sources.formats.rowfile import RowReader

Row = tuple[str, int, dict[str, str]]  # its sheet, its number there, and its wanted cells

_MAX_ROWS = 1 << 20  # Excel's own limit
_BATCH_CHARACTERS = 1 << 23


class XlsxReader(RowReader):
    """The reader of xlsx. It reads the sheets that `--sheet` names, or the first with the fields.

    A cell is read as its value and not as it is shown, and a formula as its last result. A cell
    that is merged down over several rows gives its value to each.
    """

    magic = (ZIP_MAGIC,)
    _ended = False

    def prepare(self) -> bool:
        from rnpstream.sources.formats.workbook import open_workbook

        if (file := self.seekable()) is None:
            return False
        with self._explained():
            workbook, self._merged_down = open_workbook(file, self.name)
            tables = [(sheet, *self._header(sheet)) for sheet in self._chosen(workbook.worksheets)]
        if not self.decoder.reading.sheets:
            fitting = [table for table in tables if self.fits(table[2])]
            if len(fitting) > 1:
                titles = ", ".join(repr(sheet.title) for sheet, _, _ in fitting)
                self.decoder.warn(
                    f"The sheets {titles} of {self.name} all have the fields, and only the first "
                    "is read. Give --sheet for each one that you want"
                )
            with self._explained():
                # If none has the fields, the fullest is likelier to be meant than a cover sheet.
                tables = fitting[:1] or sorted(filter(itemgetter(2), tables), key=_emptiness)[:1]
        several = f" of {len(workbook.worksheets)} (see --sheet)" * (len(workbook.worksheets) > 1)
        self._selections = {
            sheet.title: self.select(names, f"{self.name}, sheet {sheet.title!r}{several},")
            for sheet, _, names in tables
        }
        self._rows = (row for table in tables for row in self._rows_of(*table))
        self._next: Row | None = None
        return True

    def read(self, limit: int) -> DecodedBatch | None:
        rows: list[Row] = []
        size = 0
        with self._explained():
            while len(rows) < limit and size < _BATCH_CHARACTERS:
                row, self._next = self._next or next(self._rows, None), None
                if row is None or (rows and row[0] != rows[0][0]):
                    self._next, self._ended = row, row is None
                    break
                rows.append(row)
                size += sum(map(len, row[2].values()))
        if not rows:
            return None
        self.row += len(rows)
        title, _, first = rows[0]

        def reject(index: int, cause: str) -> Rejection:
            _, number, cells = rows[index]
            place = f"{self.name}, sheet {title!r}, row {number}"
            return Rejection(place, cause, msgspec.json.encode(cells))

        columns: dict[str, Column] = {name: [row[2][name] for row in rows] for name in first}
        return self.decoder.decode(Table(len(rows), columns, reject), self._selections[title])

    @property
    def ended(self) -> bool:
        return self._ended

    def skip_to(self, offset: int, number: int) -> None:
        self.row, self._rows = offset, (row for row in islice(self._rows, offset, None))

    def progress(self) -> int:
        return 0  # a sheet need not say how long it is

    def _chosen(self, sheets: list[Any]) -> list[Any]:
        by_title = {sheet.title.casefold(): sheet for sheet in sheets}
        wanted = {title.casefold(): title for title in self.decoder.reading.sheets}
        for key, title in wanted.items():
            if key not in by_title:
                titles = ", ".join(repr(sheet.title) for sheet in sheets)
                raise UsageError(f"{self.name} has no sheet {title!r}. Its sheets are {titles}")
        visible_first = sorted(sheets, key=lambda sheet: sheet.sheet_state != "visible")
        return [by_title[key] for key in wanted] or visible_first

    def _header(self, sheet: Any) -> tuple[int, list[str]]:
        """The number of the row that names the columns, or 0 if there is none, and the names."""
        sheet.reset_dimensions()  # many programs write them wrongly
        best: tuple[int, list[str]] = 0, []
        for number, cells in enumerate(islice(sheet.values, PREAMBLE_LINES), 1):
            names = _names(cells)
            if self.decoder.reading.no_header:
                best = 0, numbered(max(len(names), len(best[1])))
            elif self.fits(names):
                return number, names
            elif sum(map(bool, names)) > sum(map(bool, best[1])):
                best = number, names
        return best

    def _rows_of(self, sheet: Any, header: int, names: list[str]) -> Iterator[Row]:
        selected = self._selections[sheet.title].columns
        wanted = {name: names.index(name) for name in selected if name in names}
        last_rows = self._merged_down(sheet)
        merged: dict[str, tuple[int, str]] = {}  # by name, the last row and the text of its range
        for number, cells in enumerate(sheet.values, 1):
            if number > _MAX_ROWS:
                raise UsageError(f"{self.name} has more rows than a sheet can have")
            if number <= header or cells.count(None) == len(cells):
                continue
            own = {name: _text(cells[n]) if n < len(cells) else "" for name, n in wanted.items()}
            for name, n in wanted.items() if last_rows else ():
                if (number, n + 1) in last_rows:
                    merged[name] = last_rows[number, n + 1], own[name]
                elif name in merged and number <= merged[name][0]:
                    own[name] = merged[name][1]
            suspect = not any(own.values()) or (header and own.keys() == {*own.values()})
            if not suspect or _names(cells) not in ([], names):
                yield sheet.title, number, own

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings(action="ignore"):  # of styles and such that it drops
                yield
        except RnpstreamError:
            raise
        except Exception as error:  # openpyxl lets through whatever a damaged part leads to
            cause = error.__cause__ or error
            if isinstance(cause, RnpstreamError):
                raise cause from None
            raise UsageError(f"{self.name} can't be read as xlsx: {cause}") from None


def _emptiness(table: tuple[Any, int, list[str]]) -> int:
    """A key that sorts first the sheet with the most values in its first rows."""
    rows = islice(table[0].values, PREAMBLE_LINES)
    return -sum(len(cells) - cells.count(None) for cells in rows)


def _names(cells: tuple[Any, ...]) -> list[str]:
    names = [_text(cell).strip() for cell in cells]
    while names and not names[-1]:
        names.pop()
    return names


def _text(value: object) -> str:
    """A cell as CSV would have it. Excel keeps a date as a midnight, and 7 and 7.0 alike."""
    if isinstance(value, str):
        return value
    if isinstance(value, datetime) and value.time() == time():
        value = value.date()
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        value = value.total_seconds()
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return "" if value is None else str(value).lower()
