"""What every codec does for the decoder.

A *record* here is the bytes of one Kafka value, or of one line of a file with its line ending.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar

from rnpstream.decoding.arrow_column import ArrowColumn
from rnpstream.decoding.batch import Rejection
from rnpstream.decoding.extraction import Table
from rnpstream.decoding.options import Reading
from rnpstream.decoding.record_limits import MAX_RECORD_BYTES, TOO_LARGE
from rnpstream.decoding.rows import Column, Faults

Reject = Callable[[int, str], Rejection]  # from a record's index and a cause


class _Tombstone(bytes):
    pass


TOMBSTONE = _Tombstone(b"{}")  # takes the place of a null Kafka value, and has no fields


class Codec(ABC):
    """A parser for one way of encoding records. A bad record never affects the others.

    A subclass needs only `title` and `parse`. It imports any heavy library in `__init__`, which
    runs only when the codec is used.
    """

    title: ClassVar[str]  # its name in messages
    # Whether a file with a record on each line is a file format too, and that format's suffixes.
    is_line_format: ClassVar[bool] = False
    suffixes: ClassVar[tuple[str, ...]] = ()

    def __init__(self, reading: Reading) -> None:
        self.reading = reading

    @classmethod
    def recognizes(cls, record: bytes, reading: Reading) -> bool:
        """Say whether the record is clearly in this encoding, so that no `--format` is needed."""
        return False

    def all_json(self, records: Sequence[bytes]) -> bool:
        """Say whether `JsonCodec` would make the same of these records as this codec does."""
        return False

    def prepare(self, records: Sequence[bytes | None]) -> str | None:
        """Start to fetch what these Kafka values need, such as their schemas, and return soon.

        The result names what is still awaited, or is None once they can be parsed. Until then
        the source keeps them and asks again, so an outage rejects no record.
        """
        return None

    @abstractmethod
    def parse(self, record: bytes) -> dict[str, Any]:
        """Return the record's fields, or raise ValueError("KIND: details") to reject it."""

    def objects(self, records: Sequence[bytes]) -> tuple[list[dict[str, Any]], Faults]:
        """Return all the fields of each record, and why some records have none."""
        objects: list[dict[str, Any]] = []
        faults: Faults = {}
        for index, record in enumerate(records):
            try:
                if len(record) > MAX_RECORD_BYTES:
                    raise ValueError(TOO_LARGE)
                objects.append({} if record is TOMBSTONE else self.parse(record))
            except ValueError as error:
                faults[index] = str(error)
                objects.append({})
        return objects, faults

    def table(
        self, records: Sequence[bytes], keys: list[str], reject: Reject, whole: bool = False
    ) -> Table:
        """Parse the records into a column for each of the keys that any of them has.

        A faster override may leave the other fields unchecked, unless `whole` is set.
        """
        objects, faults = self.objects(records)
        columns = {key: [each.get(key) for each in objects] for key in keys}
        return Table(len(records), filled(columns), reject, faults)


def filled(columns: Mapping[str, Sequence[Any]]) -> dict[str, Column]:
    """Drop the columns in which no record has a value."""
    return {key: column for key, column in columns.items() if _has_values(column)}


def _has_values(column: Sequence[Any]) -> bool:
    if isinstance(column, ArrowColumn):
        return bool(column.array.null_count < len(column))
    return bool(column) and (column[0] is not None or column.count(None) < len(column))
