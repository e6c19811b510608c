"""Opens an Excel workbook with openpyxl, which is shown no part that could exhaust memory."""

from __future__ import annotations

import re
import zipfile
from collections.abc import Callable
from functools import partial
from typing import IO, Any

from openpyxl.reader.excel import ExcelReader
from openpyxl.utils import column_index_from_string

from rnpstream.errors import UsageError
from rnpstream.sources.files.bytestream import BLOCK_BYTES
from rnpstream.sources.formats.base import UnsuitableError
from rnpstream.sources.formats.safe_xml import XmlParser

_MAX_HELD_BYTES = 1 << 28
_ELEMENT_BYTES, _ROW_BYTES = 400, 100  # about what openpyxl holds for each
_ONE_COLUMN = re.compile(r"([A-Z]{1,3})([0-9]{1,7}):\1([0-9]{1,7})")

MergedDown = dict[tuple[int, int], int]  # by a cell's row and column, the last row that it covers


def open_workbook(file: IO[bytes], name: str) -> tuple[Any, Callable[[Any], MergedDown]]:
    """Return the workbook, whose rows are read as they are asked for, and each sheet's merges."""
    archive = _CheckedArchive(file, name)
    if not any(part.startswith("xl/") and part.endswith(".xml") for part in archive.namelist()):
        raise UnsuitableError(
            f"{name} is not an xlsx workbook. If it is another spreadsheet, save it as xlsx or "
            "CSV. A zip archive must be named as a file, and not be inside another"
        )
    reader = ExcelReader(file, read_only=True, data_only=True, keep_links=False)
    reader.archive = archive
    reader.read()
    parts = {sheet.name: relation.target for sheet, relation in reader.parser.find_sheets()}
    return reader.wb, lambda sheet: archive.merged_down.get(parts[sheet.title], {})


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
