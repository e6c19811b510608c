"""SPMF's text format: a sequence a line, where -1 closes an itemset and -2 the sequence."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import chain, compress

import numpy as np

from rnpstream.decoding.batch import DecodedBatch, Rejection
from rnpstream.decoding.decoder import Decoder, kept_raw
from rnpstream.decoding.extraction import NO_ITEM, Table, batch_of, check_limits
from rnpstream.decoding.rows import Rows
from rnpstream.errors import UsageError
from rnpstream.model.events import Events
from rnpstream.sources.formats.base import Carried, Evidence, FormatReader, Sample
from rnpstream.sources.formats.lines import LineText
from rnpstream.sources.formats.splitter import RecordSplitter
from rnpstream.util.arrays import Ints

_NAMING = re.compile(r"@ITEM=([^=]+)=(.*)", re.DOTALL)
_ITEMSET_TIME = re.compile(r"(?<!\S)<[0-9]+>(?!\S)")
_CLOSED_ITEM = re.compile(r"\S\s+-[12](\s|$)")
_CLOSERS = frozenset(("-1", "-2"))


class SpmfReader(FormatReader):
    """The reader of SPMF files. Each line is one untimed user, numbered on from file to file."""

    suffixes = ("spmf",)

    @classmethod
    def sniff(cls, sample: Sample) -> Iterator[Evidence]:
        possible = sample.by_suffix in (None, cls)
        for line in sample.lines:
            if line.startswith(("@CONVERTED_FROM", "@ITEM=")):
                yield Evidence.SIGNATURE
            elif possible and is_sequence(line):
                yield Evidence.PLAUSIBLE if _CLOSED_ITEM.search(line) else Evidence.NONE
                possible = not re.search(r"[,;\t|]", line)  # below a header, -1 is just a number
            else:
                yield Evidence.NONE

    def __init__(self, splitter: RecordSplitter, decoder: Decoder, carried: Carried) -> None:
        super().__init__(splitter, decoder, carried)
        reading = decoder.reading
        if reading.time or reading.where:
            option = "--time" if reading.time else "--where"
            raise UsageError(f"{option} needs fields, and {self.name} is SPMF, which has none")
        decoder.set_timed(False, f"{self.name}, being SPMF,")
        self._text = LineText(splitter.stream, decoder.warn)
        self._names: dict[str, str] = {}

    def prepare(self) -> bool:
        while lines := self.splitter.peek(1000):
            for number, text in enumerate(self._text(lines)[0]):
                if is_sequence(text):
                    self.splitter.take(number)
                    return True
                if (naming := _NAMING.match(text.lstrip("\ufeff"))) and naming[2].strip():
                    self._names[naming[1].strip()] = naming[2].strip()
            self.splitter.take(len(lines))
        return False

    def read(self, limit: int) -> DecodedBatch | None:
        lines, first = self.splitter.peek(limit), self.splitter.number + 1
        self.splitter.take(len(lines))
        texts, faults = self._text(lines)
        numbers = [number for number, text in enumerate(texts) if is_sequence(text)]
        if not numbers:
            return None

        def reject(index: int, cause: str) -> Rejection:
            number = numbers[index]
            return Rejection(f"{self.name}, line {first + number}", cause, kept_raw(lines[number]))

        table = Table(len(numbers), {}, reject)
        table.faults = {index: faults[n] for index, n in enumerate(numbers) if n in faults}
        events, origins = self._events([texts[number] for number in numbers])
        rows = Rows({}, len(events), table.faults)
        rows.records = origins
        self.carried.sequences += len(numbers)
        check_limits(events, rows)
        return batch_of(table, events, rows, [(NO_ITEM, origins)])

    def _events(self, texts: list[str]) -> tuple[Events, Ints]:
        sequences = [
            [*(_ITEMSET_TIME.sub("", text) if "<" in text else text).lstrip("\ufeff").split(), "-2"]
            for text in texts
        ]
        tokens = list(chain.from_iterable(sequences))
        closing = np.fromiter(map(_CLOSERS.__contains__, tokens), np.bool_, len(tokens))
        ends = np.flatnonzero(closing)
        sizes = np.diff(ends, prepend=-1) - 1
        origins = np.repeat(np.arange(len(texts)), list(map(len, sequences)))[ends[sizes > 0]]
        items = list(compress(tokens, (~closing).tolist()))
        if self._names:
            items = list(map(self._names.get, items, items))
        users = [str(self.carried.sequences + index + 1) for index in range(len(texts))]
        owners = [users[origin] for origin in origins.tolist()]
        return Events(owners, None, items, sizes[sizes > 0]), origins


def is_sequence(text: str) -> bool:
    return text.lstrip("\ufeff").lstrip()[:1] not in ("", "#", "%", "@")
