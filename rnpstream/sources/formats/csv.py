"""Reads the rows of a CSV file. A bad row costs that row alone, even with a quote left open.

There are three ways to parse, which give the same records. A large file goes to pyarrow in blocks.
Other lines are split all at once if none is unusual, and otherwise parsed one by one.
"""

from __future__ import annotations

import csv
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rnpstream.decoding.blocks import Block, BlockParser, literal
from rnpstream.decoding.columns import ArrowColumn, Column
from rnpstream.decoding.content import row_digests
from rnpstream.decoding.decoder import Decoder
from rnpstream.decoding.diagnose.warnings import quoted
from rnpstream.decoding.result import (
    MAX_RECORD_BYTES,
    MAX_TEXT_LENGTH,
    DecodedBatch,
    Rejection,
    kept_raw,
)
from rnpstream.decoding.rows import Faults
from rnpstream.decoding.selection import Selection
from rnpstream.decoding.table import Table
from rnpstream.errors import UsageError
from rnpstream.model.texts import among
from rnpstream.sources.formats.base import (
    BOM,
    PREAMBLE_LINES,
    Carried,
    Evidence,
    FormatReader,
    Sample,
    UnsuitableError,
)
from rnpstream.sources.formats.csv_layout import (
    SPACES,
    Header,
    guessed_layout,
    header_evidence,
    is_plain,
    known_layout,
    layout_advice,
    looks_like_data,
    nonstandard_row,
    rows_of,
    unquoted_row,
)
from rnpstream.sources.formats.lines import LineDecoder
from rnpstream.sources.formats.splitter import BLOCK_RECORDS, ReadAhead, RecordSplitter
from rnpstream.util.arrays import Bools, Ints, marked

_MAX_RECORD_LINES = 1000  # a quote that is open for longer was never meant to span lines
_ROW_END = "\0"

_MOST_COLUMNS = 500  # in a regular expression


@dataclass
class _Records:
    columns: Mapping[str, Column]
    starts: Sequence[int] | Ints  # the line that each starts on
    ends: Sequence[int] | Ints  # and the line after each
    lines: int  # how many were used, empty ones included
    faults: Faults = field(default_factory=dict)
    short: bool = False


class CsvReader(FormatReader):
    """The reader of CSV. It finds the header and the separator, and rejects each bad row alone."""

    suffixes = ("csv", "tsv")

    @classmethod
    def sniff(cls, sample: Sample) -> Iterator[Evidence]:
        return header_evidence(sample)

    def __init__(self, splitter: RecordSplitter, decoder: Decoder, carried: Carried) -> None:
        super().__init__(splitter, decoder, carried)
        csv.field_size_limit(max(csv.field_size_limit(), 2 * MAX_RECORD_BYTES))
        self._text = LineDecoder(splitter.stream, decoder.warn)
        self._ahead = ReadAhead(splitter, self._block_parser)

    def prepare(self) -> bool:
        lines = self.splitter.peek(PREAMBLE_LINES)
        texts, faults = self._text(lines)
        header = known_layout(texts, self.decoder.reading, self.fits, self.carried)
        # Whether a quoted header lacks a name, as R's do, shows only in the row below it.
        undecided = header is None or (header.line + 1 == len(texts) and texts[-1][:1] == '"')
        if undecided and self.splitter.awaits(PREAMBLE_LINES):
            return False
        header = header or guessed_layout(texts, self.decoder.reading)
        if header is None:
            self.splitter.take(len(lines))
            return False
        self._selection = self._selected(header, texts, faults)
        self._names, self._separator, self._ragged = header.names, header.separator, header.ragged
        self._repeated = [""] if self.decoder.reading.no_header else header.names
        if self._selection.fits:
            self.carried.headers[self.carried.path] = header.separator, header.names
        wanted = (name for name in self._selection.columns if name in header.names)
        self._wanted = {name: header.names.index(name) for name in wanted}
        self._needed = max(self._wanted.values(), default=0) + 1
        self._read = dict(self._wanted)  # a digest needs the other columns too
        if self._selection.by_content:
            others = set(range(len(header.names))) - {*self._wanted.values()}
            self._read |= {f"\0{n}": n for n in sorted(others)}
        self.splitter.take(header.line + 1)
        return True

    def read(self, limit: int) -> DecodedBatch | None:
        first, lines = self.splitter.number + 1, self._next_block(limit)
        self.most_records = BLOCK_RECORDS if lines else FormatReader.most_records
        if isinstance(lines, Block):
            records = self._of_block(lines)
            self._ahead.take(lines)
        else:
            lines, records = self._next_lines(min(limit, self.most_records))
            self.splitter.take(records.lines)
        starts, ends = records.starts, records.ends
        if not len(starts):
            return None

        def raw(index: int) -> bytes:
            own = [lines[number] for number in range(starts[index], ends[index])]
            return own[0] if len(own) == 1 else b"".join(own)  # a line may say that it was cut

        def reject(index: int, cause: str) -> Rejection:
            place = f"{self.name}, line {first + starts[index]}"
            return Rejection(place, cause, kept_raw(raw(index)))

        cells = records.columns
        wanted = {name: cells[name] for name in self._wanted}
        table = Table(len(starts), wanted, reject, records.faults, short=records.short)
        table.digests = lambda: row_digests(
            (self._names[self._read[name]], cells[name])
            for name in sorted(self._read, key=self._read.__getitem__)
        )
        table.peek = lambda rows: self._by_name(list(map(raw, rows)))
        return self.decoder.decode(table, self._selection)

    def _by_name(self, records: list[bytes]) -> list[dict[str, str]]:
        """Return all the cells of each record. One that only repairs can read has none."""
        rows: list[list[str]] = []
        with suppress(csv.Error):
            rows = list(rows_of((r.decode(errors="replace") for r in records), self._separator))
        if len(rows) == len(records):
            return [dict(zip(self._names, row, strict=False)) for row in rows]
        return [self._by_name([each])[0] for each in records] if records[1:] else [{}]

    def _next_lines(self, limit: int) -> tuple[Sequence[bytes], _Records]:
        lines = self.splitter.peek(limit)
        if (records := self._all_at_once(lines)) is not None:
            return lines, records
        lines = self.splitter.peek(limit + _MAX_RECORD_LINES)
        return lines, self._one_by_one(lines, limit)

    def _block_parser(self, _: list[bytes]) -> _CsvBlockParser | None:
        separator, width = self._separator, len(self._names)
        usual = is_plain(separator) and separator.isascii() and not self._ragged
        if not (usual and self._wanted and 1 < width <= _MOST_COLUMNS):
            return None
        return _CsvBlockParser(self._names, self._read, separator)

    def _next_block(self, limit: int) -> Sequence[bytes]:
        """Return a block of lines, up to one that may begin a record of several. Or no lines."""
        if not self.decoder.is_large or (block := self._ahead.peek(limit)) is None:
            return ()
        for number in np.flatnonzero(block.irregular).tolist():
            if self._leaves_a_quote_open(block[number]):
                if not number:
                    self._ahead.give_up()
                return block[:number] if number else ()
        return block

    def _leaves_a_quote_open(self, line: bytes) -> bool:
        if b'"' not in line or len(line) > MAX_RECORD_BYTES:
            return False
        following = iter([self._text([line])[0][0], ""])
        with suppress(csv.Error):
            next(rows_of(following, self._separator))
        return next(following, None) is None

    def _of_block(self, block: Block) -> _Records:
        lines = block.irregular_lines()
        irregular, is_record = self._one_by_one(lines, len(lines)), ~block.irregular
        is_record[np.flatnonzero(block.irregular)[list(irregular.starts)]] = True
        columns, faults = block.select(is_record).completed(irregular.columns, irregular.faults)
        starts = np.flatnonzero(is_record)
        return _Records(columns, starts, starts + 1, len(block), faults)

    def _selected(self, header: Header, texts: list[str], faults: Faults) -> Selection:
        """Return what the options select, or say why the header does not have it."""
        reading, fits = self.decoder.reading, self.fits(header.names)
        if (not fits or reading.no_header) and "\0" in texts[max(header.line, 0)]:
            raise UnsuitableError(f"{self.name} is binary, and in no format that can be read")
        if not fits and header.line in faults:
            place = f"{self.name}, line {header.line + 1}"
            raise UnsuitableError(f"can't read the header at {place}: {faults[header.line]}")
        if header.line < 0 and not reading.no_header:
            self.decoder.warn(f"{self.name} has no header. Using the one that it had before")
        elif fits and not reading.no_header and looks_like_data(header, texts):
            self.decoder.warnings.warn(
                f"Line {header.line + 1} of {self.name} is taken for its header, though it looks "
                "like data. If the file has no header, give --no-header",
                key="header like data",
            )
        try:
            return self.select(header.names)
        except UsageError as error:
            hint = "" if fits else layout_advice(header, texts, reading)
            raise type(error)(f"{error} {hint}".strip()) from None

    def _all_at_once(self, lines: list[bytes]) -> _Records | None:
        """Parse the lines as one long row. Return None unless each is an ordinary record."""
        longest, data = max(map(len, lines), default=0), b"".join(lines)
        if not 0 < longest <= MAX_RECORD_BYTES or not data.endswith(b"\n") or b"\0" in data:
            return None
        count, step, separator = len(lines), len(self._names) + 1, self._separator
        try:
            text = data.decode()
        except UnicodeDecodeError:
            texts, faults = self._text(lines)
            text = "" if faults else "".join(texts)
        if "\r" in text and "\r" in (text := text.replace("\r\n", "\n")):
            return None
        if not is_plain(separator) and ('"' in text or "\t" in text):
            return None
        text = text.replace("\n", separator + _ROW_END + separator)
        try:
            cells = next(rows_of([text], separator)) if '"' in text else text.split(separator)
        except csv.Error:
            return None
        if len(cells) != count * step + 1 or cells[step - 1 :: step].count(_ROW_END) != count:
            return None
        # Only a row that starts with nothing or with a column's name can be empty or a header.
        firsts = list(map(str.strip, cells[:-1:step]))
        suspects = {"", *self._repeated}
        if "\ufeff" in text:
            return None
        if not suspects.isdisjoint(firsts):
            starts = (n * step for n, cell in enumerate(firsts) if cell in suspects)
            rows = (cells[start : start + step - 1] for start in starts)
            if any(self._is_filler(row) or self._is_reordered_header(row) for row in rows):
                return None
        columns: dict[str, Column] = {name: cells[n:-1:step] for name, n in self._read.items()}
        short = longest <= MAX_TEXT_LENGTH
        return _Records(columns, range(count), range(1, count + 1), count, short=short)

    def _one_by_one(self, lines: list[bytes], limit: int) -> _Records:
        texts, undecoded = self._text(lines)
        rows: list[list[str]] = []
        starts, ends, faults, end = [], [], {}, 0
        width = max(self._read.values(), default=0) + 1
        while end < len(lines) and len(rows) < limit:
            if (found := self._record_at(start := end, texts, lines)) is None:
                break
            row, end, fault = found
            if undecoded:
                fault = next((undecoded[n] for n in range(start, end) if n in undecoded), fault)
            if fault is None and self._is_filler(row):
                continue
            if fault is None and self._is_reordered_header(row):
                fault = "another header: its columns are in another order"
                self.decoder.warnings.warn(
                    f"{self.name} has a second header, {quoted(texts[start].strip())}, and the "
                    "rows below it are read in the order of the first. If files were joined, give "
                    "them one by one instead",
                    key="reordered header",
                )
            if fault := fault or self._wrong_width(row):
                faults[len(rows)], row = fault, []
            rows.append(row if len(row) >= width else row + [""] * (width - len(row)))
            starts.append(start)
            ends.append(end)
        columns: dict[str, Column] = {
            name: [row[n] for row in rows] for name, n in self._read.items()
        }
        return _Records(columns, starts, ends, end, faults)

    def _record_at(
        self, start: int, texts: list[str], lines: list[bytes]
    ) -> tuple[list[str], int, str | None] | None:
        """Return a row, the line after it and its fault, or None if more lines must come first."""
        end, starved = start, False

        def following() -> Iterator[str]:
            nonlocal end, starved
            size = 0
            for end in range(start + 1, start + 1 + _MAX_RECORD_LINES):
                starved = end > len(lines)
                if starved or (size := size + len(lines[end - 1])) > MAX_RECORD_BYTES:
                    return
                yield texts[end - 1]

        separator, width = self._separator, len(self._names)
        try:
            row: list[str] | None = next(rows_of(following(), separator), [])
        except csv.Error:
            row = None
        if end > start + 1 and (own := self._with_stray_quote(texts[start : start + 2], row)):
            return own, start + 1, None
        if row is not None and not self._wrong_width(row):
            return row, end, None
        if row is None and starved and not self.splitter.is_last(len(lines)):
            return None
        if nonstandard := nonstandard_row(texts[start], separator, width):
            return nonstandard, start + 1, None
        if row is not None and end == start + 1:
            return row, end, None
        # Such as `"a" ,b` or `"12" ruler,b`: not by the rules, but every quote is closed.
        row = next(rows_of([texts[start].rstrip("\r\n") + "\n"], separator, strict=False), [""])
        if row and row[-1].endswith("\n"):
            return row, start + 1, "invalid CSV: a quote is never closed"
        return row, start + 1, None

    def _with_stray_quote(self, two: list[str], joined: list[str] | None) -> list[str] | None:
        """Return the first line's cells, if a quote that it leaves open would swallow a row."""
        separator, width = self._separator, len(self._names)
        if len(two) < 2 or width < 2 or any(text.count(separator) + 1 != width for text in two):
            return None
        own = unquoted_row(two[0], separator, width)
        if own is None and joined is not None and not self._wrong_width(joined):
            self.decoder.warnings.warn(
                f"A quoted cell in {self.name} runs over lines that look like rows of their own, "
                f"from {quoted(two[0].rstrip())}. If its quote is a stray one, remove it",
                key="swallowed rows",
            )
        return own and nonstandard_row(two[0], separator, width)

    def _is_filler(self, row: Sequence[str]) -> bool:
        """Say whether it is an empty row, or the header again where files were joined."""
        if row and row[0].lstrip("\ufeff").strip() not in ("", self._repeated[0]):
            return False
        cells = [cell.lstrip("\ufeff").strip() for cell in row]
        return not any(cells) or cells == self._repeated

    def _is_reordered_header(self, row: Sequence[str]) -> bool:
        if len(row) != len(self._repeated) or row[0].lstrip("\ufeff").strip() not in self._repeated:
            return False
        return sorted(cell.lstrip("\ufeff").strip() for cell in row) == sorted(self._repeated)

    def _wrong_width(self, row: Sequence[str]) -> str | None:
        """Spreadsheets add and drop empty cells at the end. Any other difference shifts columns."""
        width = len(self._names)
        least = 0 if self._ragged else width if self._separator == SPACES else self._needed
        if len(row) < least or any(map(str.strip, row[width:])):
            others = "other rows have" if self.decoder.reading.no_header else "the header has"
            return f"wrong number of fields: {len(row)}, and {others} {width}"
        return None


class _CsvBlockParser(BlockParser):
    """Parses the lines that have a cell for each name, and quotes only around whole cells."""

    irregular = r"\x00|\xef\xbb\xbf"

    def __init__(self, names: Sequence[str], wanted: Mapping[str, int], separator: str) -> None:
        self._names, self._wanted, self._separator = names, wanted, separator
        cell = rf'(?:"(?:[^"\r\n]|"")*"|[^"\r\n{literal(separator)}]*)'
        self.regular = rf"^{cell}(?:{literal(separator)}{cell}){{{len(names) - 1}}}\r?\n\z"

    def needs_screening(self, data: bytes, offsets: Ints) -> Bools:
        """Most files have quotes on all their lines, or on only a few."""
        marks = np.full(len(offsets) - 1, b"\0" in data or (BOM[:1] in data and BOM in data))
        if b'"' in data:
            is_quote = np.frombuffer(data, np.uint8) == ord('"')
            if marked(is_quote) > len(marks):
                return np.ones_like(marks)
            marks[np.searchsorted(offsets, np.flatnonzero(is_quote), "right") - 1] = True
        return marks

    def read(self, buffer: Any) -> Any:
        import pyarrow as pa
        from pyarrow import csv

        names = list(map(str, range(len(self._names))))
        wanted = [names[index] for index in self._wanted.values()]
        table = csv.read_csv(
            pa.BufferReader(buffer),
            csv.ReadOptions(use_threads=False, block_size=len(buffer) + 1, column_names=names),
            csv.ParseOptions(delimiter=self._separator),
            csv.ConvertOptions(
                check_utf8=False,
                column_types=dict.fromkeys(wanted, pa.string()),
                include_columns=wanted,
            ),
        )
        return table.rename_columns(list(self._wanted))

    def suspects(self, lines: Any, columns: Mapping[str, Any]) -> Bools:
        """Mark the rows that may be empty, or a header again: neither is a record."""
        rows = np.arange(len(lines))
        for column in columns.values():
            own = ArrowColumn(column)
            if texts := (own if len(rows) == len(lines) else own.take(rows)).texts(str):
                rows = rows[among(texts, ["", *self._names])]
        marks = np.zeros(len(lines), np.bool_)
        marks[rows] = True
        return marks
