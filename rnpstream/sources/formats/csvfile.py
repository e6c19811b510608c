"""CSV, with any usual separator. A bad row costs that row alone, even with a quote left open."""

from __future__ import annotations

import csv
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from operator import itemgetter

from rnpstream.sources.base import Batch, Rejection
from rnpstream.sources.decoder import Decoder, kept_raw
from rnpstream.sources.extraction import Table
from rnpstream.sources.formats.base import PREAMBLE_LINES, Carried, Reader
from rnpstream.sources.formats.header import Header, cells_of, find_header, guess_header
from rnpstream.sources.formats.lines import LineText
from rnpstream.sources.limits import MAX_RECORD_BYTES
from rnpstream.sources.pieces import Pieces
from rnpstream.sources.rows import Column, Faults

_MAX_RECORD_LINES = 1000  # a quote that is open for longer was never meant to span lines


@dataclass
class _Records:
    rows: list[list[str]] = field(default_factory=list)
    spans: list[tuple[int, int]] = field(default_factory=list)  # of lines; none if one row a line
    faults: Faults = field(default_factory=dict)
    lines: int = 0


class CsvReader(Reader):
    def __init__(self, pieces: Pieces, decoder: Decoder, carried: Carried) -> None:
        super().__init__(pieces, decoder, carried)
        csv.field_size_limit(max(csv.field_size_limit(), 2 * MAX_RECORD_BYTES))
        self._text = LineText(pieces.stream, decoder.warn)

    def prepare(self) -> bool:
        lines = self.pieces.peek(PREAMBLE_LINES)
        texts, _ = self._text(lines)
        header = find_header(texts, self.decoder.reading) or self._inherited(texts)
        if header is None and len(lines) < PREAMBLE_LINES and self.pieces.dry:
            return False
        header = header or guess_header(texts)
        if header is None:
            self.pieces.take(len(lines))
            return False
        self._selection = self.decoder.header(header.names, self.name)
        self._names, self._separator = header.names, header.separator
        if self._selection.fits:
            self.carried.header, self.carried.separator = header.names, header.separator
        wanted = (name for name in self._selection.columns if name in header.names)
        self._wanted = {name: header.names.index(name) for name in wanted}
        self._needed = max(self._wanted.values(), default=0) + 1
        self.pieces.take(header.line + 1)
        return True

    def read(self, limit: int) -> Batch | None:
        lines = self.pieces.peek(limit)
        texts, faults = self._text(lines)
        records = None if faults else self._one_a_line(texts)
        if records is None:
            lines = self.pieces.peek(limit + _MAX_RECORD_LINES)
            records = self._one_by_one(lines, limit)
        first = self.pieces.number + 1
        self.pieces.take(records.lines)
        if not records.rows:
            return None

        def reject(index: int, cause: str) -> Rejection:
            start, end = records.spans[index] if records.spans else (index, index + 1)
            raw = kept_raw(lines[start] if end == start + 1 else b"".join(lines[start:end]))
            return Rejection(f"{self.name}, line {first + start}", cause, raw)

        columns: dict[str, Column] = {
            name: list(map(itemgetter(index), records.rows)) for name, index in self._wanted.items()
        }
        table = Table(len(records.rows), columns, reject, records.faults)
        return self.decoder.decode(table, self._selection)

    def _inherited(self, texts: list[str]) -> Header | None:
        """The header of the file before, if this one starts with a row of data that fits it."""
        names, separator = self.carried.header, self.carried.separator
        cells = cells_of(next((text for text in texts if text.strip()), ""), separator)
        if names is None or len(cells) != len(names) or not set(cells).isdisjoint({*names} - {""}):
            return None
        self.decoder.warn(f"{self.name} has no header. Using that of the file before it")
        return Header(-1, separator, names)

    def _rows(self, texts: Iterable[str], strict: bool = True) -> Iterator[list[str]]:
        padded = self._separator != " "
        return csv.reader(texts, delimiter=self._separator, skipinitialspace=padded, strict=strict)

    def _one_a_line(self, texts: list[str]) -> _Records | None:
        """The rows, if each line is one and nothing is unusual about any."""
        try:
            rows = list(self._rows(texts))
        except csv.Error:
            return None
        if len(rows) != len(texts) or set(map(len, rows)) != {len(self._names)}:
            return None
        # Only a row that starts as an empty row or the header does can be one.
        starts = list(map(str.strip, map(itemgetter(0), rows)))
        suspects = {"", self._names[0], "\ufeff" + self._names[0]}
        if not suspects.isdisjoint(starts):
            pairs = zip(starts, rows, strict=True)
            if any(start in suspects and self._is_filler(row) for start, row in pairs):
                return None
        return _Records(rows, lines=len(rows))

    def _one_by_one(self, lines: list[bytes], limit: int) -> _Records:
        texts, faults = self._text(lines)
        records = _Records()
        while records.lines < len(lines) and len(records.rows) < limit:
            start = records.lines
            if (found := self._record_at(start, texts, lines)) is None:
                break
            row, records.lines, fault = found
            fault = next((faults[n] for n in range(start, records.lines) if n in faults), fault)
            if fault is None and self._is_filler(row):
                continue
            if fault := fault or self._misfit(row):
                records.faults[len(records.rows)], row = fault, [""] * self._needed
            records.rows.append(row)
            records.spans.append((start, records.lines))
        return records

    def _record_at(
        self, start: int, texts: list[str], lines: list[bytes]
    ) -> tuple[list[str], int, str | None] | None:
        """A row, the line after it and its fault. None if that depends on lines yet to come."""
        end, starved = start, False

        def following() -> Iterator[str]:
            nonlocal end, starved
            size = 0
            for end in range(start + 1, start + 1 + _MAX_RECORD_LINES):
                starved = end > len(lines)
                if starved or (size := size + len(lines[end - 1])) > MAX_RECORD_BYTES:
                    return
                yield texts[end - 1]

        try:
            row = next(self._rows(following()), [])
            if end == start + 1 or not self._misfit(row):
                return row, end, None
        except csv.Error:
            if starved and not self.pieces.is_last(len(lines)):
                return None
        # Such as `"a" ,b` or `"12" ruler,b`: not by the rules, but every quote is closed.
        row = next(self._rows([texts[start].rstrip("\r\n") + "\n"], strict=False), [""])
        if row[-1].endswith("\n"):
            return row, start + 1, "invalid CSV: a quote is never closed"
        return row, start + 1, None

    def _is_filler(self, row: Sequence[str]) -> bool:
        """An empty row, or the header again where files were joined."""
        cells = [cell.lstrip("\ufeff").strip() for cell in row]
        return not any(cells) or cells == self._names

    def _misfit(self, row: Sequence[str]) -> str | None:
        """Spreadsheets add and drop empty cells at the end. Any other difference shifts columns."""
        if len(row) < self._needed or any(map(str.strip, row[len(self._names) :])):
            return f"wrong number of fields: {len(row)}, and the header has {len(self._names)}"
        return None
