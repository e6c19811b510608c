"""Parses many lines at once into columns with pyarrow, without holding Python's lock.

pyarrow refuses a whole block for one bad line, and accepts a few things that we reject. So it is
given only *regular* lines, which it reads exactly as the line-by-line readers do. The others are
marked, and a line-by-line reader then says what each holds, or why it is rejected.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rnpstream.decoding.columns import ArrowColumn, Column
from rnpstream.decoding.result import MAX_RECORD_BYTES
from rnpstream.decoding.rows import Faults
from rnpstream.util.arrays import Bools, Ints
from rnpstream.util.arrow import binary_array, bools_of, to_arrow

MOST_IRREGULAR = 0.3  # with a greater share of such lines, reading line by line is quicker

Found = tuple[dict[str, Any] | None, Bools]  # the columns, if any, and the lines that they hold for


@dataclass(frozen=True, slots=True, eq=False)
class Block(Sequence[bytes]):
    """Lines with their endings, and the wanted columns, which mean nothing in irregular lines."""

    data: bytes
    starts: Ints
    ends: Ints
    columns: Mapping[str, Any]
    irregular: Bools

    def __len__(self) -> int:
        return len(self.starts)

    def __iter__(self) -> Iterator[bytes]:
        return map(self.data.__getitem__, map(slice, self.starts.tolist(), self.ends.tolist()))

    def __getitem__(self, which: Any) -> Any:
        if not isinstance(which, slice):
            return self.data[self.starts[which] : self.ends[which]]
        columns = {name: column[which] for name, column in self.columns.items()}
        return Block(
            self.data, self.starts[which], self.ends[which], columns, self.irregular[which]
        )

    def select(self, keep: Bools) -> Block:
        if keep.all():
            return self
        columns = {name: column.filter(to_arrow(keep)) for name, column in self.columns.items()}
        return Block(self.data, self.starts[keep], self.ends[keep], columns, self.irregular[keep])

    def irregular_lines(self) -> list[bytes]:
        return list(map(self.__getitem__, np.flatnonzero(self.irregular).tolist()))

    def completed(
        self, values: Mapping[str, Column], faults: Faults
    ) -> tuple[dict[str, Sequence[Any]], Faults]:
        """Return the columns and faults, given those of the irregular lines."""
        rows = np.flatnonzero(self.irregular).tolist()
        columns: dict[str, Sequence[Any]] = {n: ArrowColumn(c) for n, c in self.columns.items()}
        for name in columns if len(faults) < len(rows) else ():
            columns[name] = column = self.columns[name].to_pylist()
            for row, value in zip(rows, values.get(name, [None] * len(rows)), strict=True):
                column[row] = value
        return columns, {rows[index]: cause for index, cause in faults.items()}


class BlockParser(ABC):
    """Parses blocks of one format. Any thread may use it, and several at once."""

    regular: str  # a regular expression that matches the whole of each regular line
    irregular: str  # and one that no regular line has a match of

    @abstractmethod
    def needs_screening(self, data: bytes, offsets: Ints) -> Bools:
        """Return the lines that pyarrow might accept even if irregular. It just tries the rest."""

    @abstractmethod
    def read(self, buffer: Any) -> Any:
        """Return the wanted columns of some lines as an Arrow table, or raise `ArrowException`."""

    def suspects(self, lines: Any, columns: Mapping[str, Any]) -> Bools:
        """Return further lines to mark as irregular, though pyarrow has read them."""
        return np.zeros(len(lines), np.bool_)

    def parse(self, data: bytes) -> Block | None:
        """Return the lines of the data, or None if they must all be read one by one.

        The lines end with LF or CRLF, and no other CR may be among them.
        """
        if b"\r" in data and data.count(b"\r") != data.count(b"\r\n"):
            return None
        offsets = np.append(0, np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n")) + 1)
        lines = binary_array(data, offsets)
        readable = np.diff(offsets) <= MAX_RECORD_BYTES
        if not (data.isascii() or _is_utf8(lines)):
            readable &= ~matching(lines, r"[\x80-\xff]")
        columns, regular = self.regular_columns(data, offsets, readable)
        if columns is None or regular.mean() <= 1 - MOST_IRREGULAR:
            return None
        irregular = ~regular | self.suspects(lines, columns)
        return Block(data, offsets[:-1], offsets[1:], columns, irregular)

    def regular_columns(self, data: bytes, offsets: Ints, readable: Bools) -> Found:
        """Return the columns, with a row for each line, and which `readable` lines are regular."""
        lines, first = binary_array(data, offsets), self.needs_screening(data, offsets) & readable
        regular = (readable & ~first) | self._screened(lines, first)
        if (columns := self._columns_at(lines, regular)) is not None or (first == readable).all():
            return columns, regular
        regular = (regular & first) | self._screened(lines, readable & ~first)
        return self._columns_at(lines, regular), regular

    def _screened(self, lines: Any, which: Bools) -> Bools:
        """Return which of these lines are regular."""
        regular = which.copy()
        if which.any():
            own = lines if which.all() else lines.filter(to_arrow(which))
            regular[which] = matching(own, self.regular) & ~matching(own, self.irregular)
        return regular

    def _columns_at(self, lines: Any, which: Bools) -> dict[str, Any] | None:
        if which.all():
            return self._columns(lines)
        return spread(self._columns(lines.filter(to_arrow(which))), which) if which.any() else None

    def _columns(self, lines: Any) -> dict[str, Any] | None:
        import pyarrow as pa

        _, offsets, data = lines.buffers()
        try:
            table = self.read(data[: np.frombuffer(offsets, np.int64)[len(lines)]])
        except pa.ArrowException:
            return None
        if table.num_rows != len(lines):
            return None
        columns = zip(table.column_names, table.combine_chunks().columns, strict=True)
        return {name: column.chunk(0) for name, column in columns}


def spread(columns: dict[str, Any] | None, present: Bools) -> dict[str, Any] | None:
    """Return the columns with their rows at the `present` places, and nulls at the others."""
    rows = to_arrow(np.maximum(np.cumsum(present) - 1, 0), present)
    return columns and {name: column.take(rows) for name, column in columns.items()}


def matching(lines: Any, expression: str) -> Bools:
    """Return which lines match. They are binary, so the expression is matched byte by byte."""
    import pyarrow.compute as pc

    return bools_of(pc.match_substring_regex(lines, expression))


def _is_utf8(lines: Any) -> bool:
    import pyarrow as pa

    try:
        lines.cast(pa.large_string())
    except pa.ArrowInvalid:
        return False
    return True


def literal(text: str) -> str:
    """Return a regular expression for the bytes of a text."""
    return "".join(f"\\x{byte:02x}" for byte in text.encode(errors="surrogatepass"))
