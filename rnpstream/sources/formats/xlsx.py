"""Reads Excel workbooks a row at a time, showing openpyxl no part that could exhaust memory."""

from __future__ import annotations

import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta
from functools import partial
from itertools import islice, zip_longest
from operator import itemgetter
from typing import IO, Any

import msgspec

from rnpstream.decoding.columns import Column
from rnpstream.decoding.content import row_digests
from rnpstream.decoding.result import DecodedBatch, Rejection
from rnpstream.decoding.table import Table
from rnpstream.errors import RnpstreamError, UsageError
from rnpstream.sources.files.bytestream import BLOCK_BYTES
from rnpstream.sources.files.find import ZIP_MAGIC
from rnpstream.sources.formats.base import PREAMBLE_LINES, RowReader, UnsuitableError
from rnpstream.sources.formats.csv_layout import numbered
from rnpstream.sources.formats.safe_xml import XmlParser

Row = tuple[str, int, dict[str, str], str]  # its sheet, its number, its wanted cells and its digest

_MAX_ROWS = 1 << 20  # Excel's own limit
_BATCH_CHARACTERS = 1 << 23

_MAX_HELD_BYTES = 1 << 28
_ELEMENT_BYTES, _ROW_BYTES = 400, 100  # about what openpyxl holds for each
_ONE_COLUMN = re.compile(r"([A-Z]{1,3})([0-9]{1,7}):\1([0-9]{1,7})")

MergedDown = dict[tuple[int, int], int]  # by a cell's row and column, the last row that it covers


class XlsxReader(RowReader):
    """The reader of xlsx. It reads the sheets that `--sheet` names, or the first with the fields.

    A cell is read as its value and not as it is shown, and a formula as its last result. A cell
    that is merged down over several rows gives its value to each.
    """

    magic = (ZIP_MAGIC,)
    _ended = False

    def prepare(self) -> bool:
        if (file := self.seekable()) is None:
            return False
        with self._explained():
            workbook = self._open(file)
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
        title, _, first, _ = rows[0]

        def reject(index: int, cause: str) -> Rejection:
            _, number, cells, _ = rows[index]
            place = f"{self.name}, sheet {title!r}, row {number}"
            wanted = self._selections[title].columns
            raw = msgspec.json.encode({n: text for n, text in cells.items() if n in wanted})
            return Rejection(place, cause, raw)

        columns: dict[str, Column] = {name: [row[2][name] for row in rows] for name in first}
        table = Table(len(rows), columns, reject, digests=lambda: [row[3] for row in rows])
        return self.decoder.decode(table, self._selections[title])

    @property
    def ended(self) -> bool:
        return self._ended

    def skip_to(self, offset: int, number: int) -> None:
        self.row, self._rows = offset, (row for row in islice(self._rows, offset, None))

    def progress(self) -> int:
        return 0  # a sheet need not say how long it is

    def _open(self, file: IO[bytes]) -> Any:
        """Return the workbook, whose rows are read as they are asked for."""
        from openpyxl.reader.excel import ExcelReader

        archive = self._archive = _CheckedArchive(file, self.name)
        if not any(part.startswith("xl/") and part.endswith(".xml") for part in archive.namelist()):
            raise UnsuitableError(
                f"{self.name} is not an xlsx workbook. If it is another spreadsheet, save it as "
                "xlsx or CSV. A zip archive must be named as a file, and not be inside another"
            )
        reader = ExcelReader(file, read_only=True, data_only=True, keep_links=False)
        reader.archive = archive
        reader.read()
        self._parts = {sheet.name: link.target for sheet, link in reader.parser.find_sheets()}
        return reader.wb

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
        """Return the number of the row that names the columns, or 0 if none does, and the names."""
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
        selection = self._selections[sheet.title]
        wanted = {name: names.index(name) for name in selection.columns if name in names}
        ids = {name: names.index(name) for name in self.decoder.resends.columns(names)}
        last_rows = self._archive.merged_down.get(self._parts[sheet.title], {})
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
                digest = _digest(names, cells) if selection.by_content else ""
                others = {
                    name: _text(cells[n]) if n < len(cells) else "" for name, n in ids.items()
                }
                yield sheet.title, number, others | own, digest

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
    """Return a key that sorts first the sheet with the most values in its first rows."""
    rows = islice(table[0].values, PREAMBLE_LINES)
    return -sum(len(cells) - cells.count(None) for cells in rows)


def _names(cells: tuple[Any, ...]) -> list[str]:
    names = [_text(cell).strip() for cell in cells]
    while names and not names[-1]:
        names.pop()
    return names


def _digest(names: list[str], cells: Sequence[object]) -> str:
    columns = zip_longest(names, map(_text, cells), fillvalue="")
    return row_digests((name, [text]) for name, text in columns)[0]


def _text(value: object) -> str:
    """Write a cell as CSV would. Excel keeps a date as a midnight, and 7 and 7.0 alike."""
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


class _CheckedArchive(zipfile.ZipFile):
    """A workbook's parts. Each is parsed once here, to add up what openpyxl would hold of it."""

    def __init__(self, file: IO[bytes], name: str) -> None:
        super().__init__(file)
        self._name = name
        self._checked: set[str] = set()
        self.merged_down: dict[str, MergedDown] = {}  # by part; openpyxl's streaming leaves it out
        self._held = 0
        self._row_held = 0  # of that, what is let go when the row or the shared string ends

    def open(self, name: Any, *args: Any, **options: Any) -> IO[bytes]:
        if name not in self._checked:
            self._check(name)
            self._checked.add(name)
        return super().open(name, *args, **options)

    def _check(self, part: str) -> None:
        entry = self.getinfo(part)
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise UsageError(f"{self._name} is not packed as a workbook is")
        if part.startswith("xl/media/"):
            raise KeyError(part)  # a picture
        self._part, self._parser = part, XmlParser(self._name, self._start, self._end)
        self._row_depth = self._row_start = 0
        self._row_bytes = fed = 0
        held = self._held
        with super().open(entry) as file:
            for block in iter(partial(file.read, BLOCK_BYTES), b""):
                self._parser.feed(block)
                fed += len(block)
                if self._held + fed - self._row_bytes > _MAX_HELD_BYTES:
                    raise UsageError(f"{self._name} needs too much memory. Save the sheet as CSV")
        # A sheet is let go before the next is read, but strings and styles are not.
        merges = _ELEMENT_BYTES * len(self.merged_down.get(part, ()))
        self._held = held + merges if self._row_bytes else self._held + fed

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        if not self._row_depth and name in ("row", "si"):
            self._row_depth, self._row_start = self._parser.depth, self._parser.offset
            self._held += _ROW_BYTES + sum(map(len, attributes.values()))
            self._row_held = self._held
        if name == "mergeCell" and (cells := _ONE_COLUMN.fullmatch(attributes.get("ref", ""))):
            from openpyxl.utils import column_index_from_string

            first = int(cells[2]), column_index_from_string(cells[1])
            self.merged_down.setdefault(self._part, {})[first] = int(cells[3])
        self._held += _ELEMENT_BYTES

    def _end(self, name: str) -> bool:
        if self._parser.depth != self._row_depth:
            return False
        self._row_depth, self._held = 0, self._row_held
        if name == "row":
            self._row_bytes += self._parser.offset - self._row_start
        return True
