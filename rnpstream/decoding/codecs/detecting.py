"""The codec for Kafka values when no `--format` is given."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from operator import itemgetter
from typing import Any

from rnpstream.decoding.codecs.base import Codec, filled
from rnpstream.decoding.codecs.json_codec import JsonCodec
from rnpstream.decoding.codecs.schema_codec import SchemaCodec
from rnpstream.decoding.options import Reading
from rnpstream.decoding.result import Reject
from rnpstream.decoding.rows import Faults
from rnpstream.decoding.table import Table


class DetectingCodec(Codec):
    """Gives each record to the codec that recognizes it, and the rest to JSON's.

    Each record is judged alone, so the result does not depend on where reading began or paused.
    """

    def __init__(self, reading: Reading, kinds: Iterable[type[Codec]]) -> None:
        super().__init__(reading)
        self._kinds = [kind for kind in dict.fromkeys(kinds) if kind is not JsonCodec]
        self._codecs: dict[type[Codec], Codec] = {JsonCodec: JsonCodec(reading)}
        if reading.schema_registry is None:
            self._kinds.remove(SchemaCodec)
        else:  # now, so that a wrong URL is refused at the start
            self._codecs[SchemaCodec] = SchemaCodec(reading)

    def all_json(self, records: Sequence[bytes]) -> bool:
        """Say quickly whether every record starts as a JSON object does."""
        try:
            return set(map(itemgetter(0), records)) <= {ord("{")}
        except IndexError:
            return False

    def prepare(self, records: Sequence[bytes | None]) -> str | None:
        if all(kind.prepare is Codec.prepare for kind in self._kinds):
            return None
        present = list(filter(None, records))
        shares = () if self.all_json(present) else self._shares(present)
        return next(filter(None, [codec.prepare(own) for codec, _, own in shares]), None)

    def parse(self, record: bytes) -> dict[str, Any]:
        return self._codec_of(record).parse(record)

    def objects(self, records: Sequence[bytes]) -> tuple[list[dict[str, Any]], Faults]:
        if self.all_json(records):
            return self._codecs[JsonCodec].objects(records)
        return super().objects(records)

    def content(self, record: bytes) -> object:
        return self._codec_of(record).content(record)

    def contents(self, records: Sequence[bytes]) -> list[object]:
        if self.all_json(records):
            return self._codecs[JsonCodec].contents(records)
        return super().contents(records)

    def table(
        self, records: Sequence[bytes], keys: list[str], reject: Reject, whole: bool = False
    ) -> Table:
        if self.all_json(records):
            return self._codecs[JsonCodec].table(records, keys, reject, whole)
        columns: dict[str, list[Any]] = {key: [None] * len(records) for key in keys}
        faults = {}
        for codec, indexes, own in self._shares(records):
            part = codec.table(own, keys, reject, whole)
            if len(own) == len(records):
                return part
            faults.update({indexes[row]: cause for row, cause in part.faults.items()})
            for key, column in part.columns.items():
                for index, value in zip(indexes, column, strict=True):
                    columns[key][index] = value
        return Table(len(records), filled(columns), reject, faults)

    def _shares(self, records: Sequence[bytes]) -> Iterator[tuple[Codec, list[int], list[bytes]]]:
        """Yield each codec that is needed, with the indexes of its records and those records."""
        shares: dict[Codec, list[int]] = {}
        for index, record in enumerate(records):
            shares.setdefault(self._codec_of(record), []).append(index)
        for codec, indexes in shares.items():
            yield codec, indexes, [records[index] for index in indexes]

    def _codec_of(self, record: bytes) -> Codec:
        candidates = () if record.startswith(b"{") else self._kinds
        kind = next((k for k in candidates if k.recognizes(record, self.reading)), JsonCodec)
        if kind not in self._codecs:
            self._codecs[kind] = kind(self.reading)
        return self._codecs[kind]
