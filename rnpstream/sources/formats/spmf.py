"""SPMF's text format: a sequence a line, where -1 closes an itemset and -2 the sequence.

The format `lines` is the same without the markers, so that each word is a step.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import chain, compress
from typing import ClassVar

import numpy as np

from rnpstream.decoding.decoder import Decoder
from rnpstream.decoding.extract import batch_of, check_limits
from rnpstream.decoding.result import NO_ITEM, DecodedBatch, Rejection, kept_raw
from rnpstream.decoding.rows import Rows
from rnpstream.decoding.table import Table
from rnpstream.decoding.values import cleaned_names
from rnpstream.errors import UsageError
from rnpstream.model.events import Events
from rnpstream.model.texts import utf8_of
from rnpstream.sources.formats.base import Carried, Evidence, FormatReader, Sample
from rnpstream.sources.formats.csv_layout import SPACES, parse_delimiter
from rnpstream.sources.formats.lines import LineDecoder
from rnpstream.sources.formats.splitter import RecordSplitter
from rnpstream.util.arrays import Bools, Ints

_NAMING = re.compile(r"@ITEM=([^=]+)=(.*)", re.DOTALL)
_ITEMSET_TIME = re.compile(r"(?<!\S)<[0-9]+>(?!\S)")
_CLOSED_ITEM = re.compile(r"\S\s+-[12](\s|$)")
_END = re.compile(r"^[^,;\t|]*\S -1 -2\s*$")
_UTILITY = re.compile(r"\[-?[0-9.]+\](?!\S)|(?<!\S)SUtility:\S*")
_NOTE = re.compile(r"\s*($|[#%](\s|$))")


class SpmfReader(FormatReader):
    """The reader of SPMF files. Each line is one untimed user, numbered on from file to file."""

    title = "SPMF"
    suffixes: ClassVar[tuple[str, ...]] = ("spmf",)

    @classmethod
    def sniff(cls, sample: Sample) -> Iterator[Evidence]:
        possible = sample.by_suffix in (None, cls)
        for line in sample.lines:
            if line.startswith(("@CONVERTED_FROM", "@ITEM=")) or (possible and _END.search(line)):
                yield Evidence.SIGNATURE
            elif possible and cls._is_sequence(line):
                yield Evidence.PLAUSIBLE if _CLOSED_ITEM.search(line) else Evidence.NONE
                possible = not re.search(r"[,;\t|]", line)  # below a header, -1 is just a number
            else:
                yield Evidence.NONE

    def __init__(self, splitter: RecordSplitter, decoder: Decoder, carried: Carried) -> None:
        super().__init__(splitter, decoder, carried)
        reading = decoder.reading
        needing_fields = {
            "--time": reading.time,
            "--where": reading.where,
            "--extract": reading.extract,
            "--fill-down": reading.fill_down,
            "--tie-break": reading.tie_break,
            "--event-id": reading.event_id,
            "--anonymous-id": reading.anonymous_id,
            "--by": reading.by,
            "--erase-when": reading.erase_when,
            **dict.fromkeys(sorted(decoder.origins_named), True),
        }
        if flag := next((flag for flag, value in needing_fields.items() if value), None):
            raise UsageError(
                f"{flag} needs fields, and {self.name} is {self.title}, which has none"
            )
        decoder.set_timed(False, f"{self.name}, being {self.title},")
        self._text = LineDecoder(splitter.stream, decoder.warn)
        self._names: dict[str, str] = {}
        self._marked = False  # whether an itemset has been seen to be closed

    def prepare(self) -> bool:
        while lines := self.splitter.peek(1000):
            for number, text in enumerate(self._text(lines)[0]):
                if self._is_sequence(text):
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
        numbers = [number for number, text in enumerate(texts) if self._is_sequence(text)]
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
        self.decoder.seen.watch_events(events)
        return batch_of(table, events, rows, [(NO_ITEM, origins)])

    @staticmethod
    def _is_sequence(text: str) -> bool:
        return text.lstrip("\ufeff").lstrip()[:1] not in ("", "#", "%", "@")

    def _events(self, texts: list[str]) -> tuple[Events, Ints]:
        items, sizes, origins = self._itemsets([text.lstrip("\ufeff") for text in texts])
        if self.decoder.reading.renames_items:
            items = list(cleaned_names(items, self.decoder.reading))
            kept = np.fromiter(map(bool, items), np.bool_, len(items))
            itemsets = np.repeat(np.arange(len(sizes)), sizes)[kept]
            items, sizes = list(filter(None, items)), np.bincount(itemsets, minlength=len(sizes))
        users = [str(self.carried.sequences + index + 1) for index in range(len(texts))]
        origins = origins[sizes > 0]
        owners = np.array(users, object)[origins].tolist()
        return Events(owners, None, items, sizes[sizes > 0]), origins

    def _itemsets(self, texts: list[str]) -> tuple[list[str], Ints, Ints]:
        """Return all the items, the size of each itemset, and the line that each is from."""
        sequences = [[*self._without_extras(text).split(), "-2"] for text in texts]
        tokens = list(chain.from_iterable(sequences))
        closing = _closers(tokens)
        ends = np.flatnonzero(closing)
        origins = np.repeat(np.arange(len(texts)), list(map(len, sequences)))[ends]
        items = list(compress(tokens, (~closing).tolist()))
        if self._names:
            items = list(map(self._names.get, items, items))
        self._marked = self._marked or "-1" in tokens
        if not self._marked and len(items) > len(texts):
            self.decoder.warnings.warn(
                f"{self.name} has no -1, so each line is one itemset, and nothing follows "
                "anything. If each word is a step, give --format lines",
                key="no itemset markers",
            )
        return items, np.diff(ends, prepend=-1) - 1, origins

    def _without_extras(self, text: str) -> str:
        """Remove the times and the utilities that some of SPMF's algorithms take."""
        if "SUtility:" in text:
            message = f"{self.name} gives its items utilities, as in 5[2]. They are ignored"
            self.decoder.warnings.warn(message, key="utilities")
            text = _UTILITY.sub("", text)
        return _ITEMSET_TIME.sub("", text) if "<" in text else text


class SequenceLinesReader(SpmfReader):
    """The reader of a sequence a line, with spaces or `--delimiter` between its steps."""

    title = "a sequence a line"
    suffixes = ()

    @classmethod
    def sniff(cls, sample: Sample) -> Iterator[Evidence]:
        return iter(())  # any text could be this

    @staticmethod
    def _is_sequence(text: str) -> bool:
        return not _NOTE.match(text.lstrip("\ufeff"))

    def _itemsets(self, texts: list[str]) -> tuple[list[str], Ints, Ints]:
        reading = self.decoder.reading
        separator = parse_delimiter(reading.delimiter or SPACES)
        sequences = [text.split(None if separator == SPACES else separator) for text in texts]
        origins = np.repeat(np.arange(len(texts)), list(map(len, sequences)))
        inner = reading.item_separator
        steps = (step.split(inner) if inner else [step] for step in chain.from_iterable(sequences))
        itemsets = [list(filter(None, map(str.strip, step))) for step in steps]
        sizes = np.fromiter(map(len, itemsets), np.int64, len(itemsets))
        return list(chain.from_iterable(itemsets)), sizes, origins


def _closers(tokens: list[str]) -> Bools:
    """Mark the tokens that are -1 or -2."""
    data, starts, ends = utf8_of(tokens)
    last = data[ends - 1]
    closing: Bools = (ends - starts == 2) & (data[starts] == ord("-"))
    closing &= (last == ord("1")) | (last == ord("2"))
    return closing
