"""Reads JSON Lines, and JSON arrays or objects end to end, of any size, a record at a time.

A *wrapper* is an object that holds the list of records, such as `{"Records": [...]}`. Records are
cut apart without being parsed, wherever the blocks of bytes end.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise, takewhile

import msgspec
import numpy as np

from rnpstream.decoding.blocks import Block
from rnpstream.decoding.codecs.json_blocks import JsonBlockParser
from rnpstream.decoding.codecs.json_codec import JsonCodec
from rnpstream.decoding.decoder import Decoder
from rnpstream.decoding.fields import CONTENT, FILE
from rnpstream.decoding.options import Reading
from rnpstream.decoding.result import MAX_RECORD_BYTES, DecodedBatch
from rnpstream.decoding.selection import Selection
from rnpstream.sources.files.bytestream import first_bytes
from rnpstream.sources.formats.base import BOM, Carried, Evidence, Sample
from rnpstream.sources.formats.lines import LineReader
from rnpstream.sources.formats.splitter import BLOCK_RECORDS, ReadAhead, RecordSplitter
from rnpstream.util.arrays import Ints

_JSON_DOCUMENT = re.compile(rb'\s*(\[\s*(\{|\]\s*$)|\{[ \t]*[\r\n]\s*")')
_JSON_LINE = re.compile(r'\s*\{\s*["}]')
_FIRST_LINE = re.compile(rb"\s*(\{[^\r\n]*)")
_NEXT_OBJECT = re.compile(rb"\s*(,|\{\s*\")")
_LIST_OPENED = re.compile(rb'":\s*\[\s*$')
# pandas's `to_json` by columns, by index, and split.
_WHOLE_TABLE = re.compile(
    rb'\s*\{\s*("[^"]*"\s*:\s*\{\s*"[0-9]+"\s*:|"0"\s*:\s*\{|"columns"\s*:\s*\[)'
)
_PADDING = BOM + b", \t\r\n"

_SLOT = re.compile(r"\{([^{}]+)\}")
_OBJECT_FOLLOWS = re.compile(rb"\s*\{")
_KEYS = re.compile(r'"([^"\\]{1,200})"\s*:')
_LOOKED_AT = 1000  # brackets

_PUNCTUATION = bytes(byte in b'"[]{},' for byte in range(256))
_STEPS = np.zeros(256, np.int64)
_STEPS[list(b"[{")], _STEPS[list(b"]}")] = 1, -1
_KEY_BYTES = 512  # how far before its value a key may start
_KEY = re.compile(rb'"([^"\\]*(?:\\.[^"\\]*)*)"\s*:\s*$')
_ARRAY, _OBJECT, _OBJECT_END, _COMMA = b"[{},"


class _JsonRecords(LineReader):
    """What the two readers of JSON share."""

    codec = JsonCodec

    def prepare(self) -> bool:
        first = self.splitter.peek(3)
        alone = self.splitter.is_last(2) and not b"".join(first[1:]).strip()
        if first and alone and _WHOLE_TABLE.match(first[0].removeprefix(BOM)):
            self.decoder.warn(
                f"{self.name} seems to be a whole table in one JSON object. "
                "From pandas, save it with to_json(orient='records')"
            )
        return super().prepare()


class JsonLinesReader(_JsonRecords):
    """The reader of JSON Lines, in which each line that is not blank is one object."""

    suffixes = ("jsonl", "ndjson", "json")

    @classmethod
    def sniff(cls, sample: Sample) -> Iterator[Evidence]:
        codec = JsonCodec(sample.reading)
        for line in sample.lines:
            if not _JSON_LINE.match(line):
                yield Evidence.NONE
                continue
            [names], _ = codec.objects([line.encode()])
            yield Evidence.HEADER if sample.fits(list(names)) else Evidence.SIGNATURE

    def __init__(self, splitter: RecordSplitter, decoder: Decoder, carried: Carried) -> None:
        super().__init__(splitter, decoder, carried)
        self._hinted = False
        self._ahead = ReadAhead(splitter, self._block_parser)

    def read(self, limit: int) -> DecodedBatch | None:
        block = self._ahead.peek(limit) if self.decoder.is_large and not self._text.legacy else None
        self.most_records = BLOCK_RECORDS if block else LineReader.most_records
        batch = self._read_block(block) if block else super().read(min(limit, self.most_records))
        for each in batch.rejected if batch and not self._hinted else ():
            joined = "trailing characters" in each.cause and b'}{"' in each.raw
            if joined or ("too large" in each.cause and _walked_path(self.decoder.reading)):
                self._hinted = True
                self.decoder.warn(f"{each.place} holds several records. Give --format json")
                break
        return batch

    def _block_parser(self, sample: list[bytes]) -> JsonBlockParser | None:
        paths = self.decoder.paths
        return JsonBlockParser.of(paths, sample) if paths and self.splitter.offset else None

    def _read_block(self, block: Block) -> DecodedBatch | None:
        before, is_record = self.splitter.number, ~block.irregular
        is_record[block.irregular] = [not line.isspace() for line in block.irregular_lines()]
        self._ahead.take(block)
        return self._decoded(block.select(is_record), before, np.flatnonzero(is_record))


class JsonReader(_JsonRecords):
    """The reader of a JSON array, or of objects however they are laid out. It holds no whole file.

    If an object is too large for a record and all the fields walk one list, each element is a
    record, in a copy of the objects around it. A pipe can't be searched, so it may have such a one.
    """

    _unit = "record"

    @classmethod
    def recognizes(cls, prefix: bytes, reading: Reading) -> bool:
        prefix = prefix.removeprefix(BOM)
        if _JSON_DOCUMENT.match(prefix):
            return True
        if (match := _FIRST_LINE.match(prefix)) is None:
            return False
        places, _, depths = _JsonScanner().scan(line := match[1][: MAX_RECORD_BYTES + 1])
        if len(ends := places[np.flatnonzero(depths == 0)]):
            return bool(_NEXT_OBJECT.match(line, ends[0] + 1))
        if len(line) > MAX_RECORD_BYTES:
            return bool(_walked_path(reading) or _likely_path(line, reading))
        return bool(_LIST_OPENED.search(line[-100:]))

    def __init__(self, splitter: RecordSplitter, decoder: Decoder, carried: Carried) -> None:
        super().__init__(splitter, decoder, carried)
        prefix = (splitter.prefix() or b"").lstrip(_PADDING)
        self._path = self._wrapped_path() if prefix.startswith(b"{") else None
        keys = [b"{%s:" % msgspec.json.encode(key) for key in self._path or ()]
        self._around = b"".join(keys) + b"[", b"]" + b"}" * len(keys)
        self._start_cutting()

    def read(self, limit: int) -> DecodedBatch | None:
        batch = super().read(limit)
        if self.splitter.ended and self._cut.depth:
            self._cut.depth = 0
            self.decoder.warn(f"{self.name} ends before its JSON does. It may be cut off")
        return batch

    def skip_to(self, offset: int, number: int) -> None:
        super().skip_to(offset, number)
        self._start_cutting()

    def _wrapped_path(self) -> tuple[str, ...] | None:
        """Return the keys of the list whose elements are the records, if the objects are not."""
        stream, reading = self.splitter.stream, self.decoder.reading
        path = _walked_path(reading)
        if not stream.regular:
            return path
        if path:
            return path if _has_large_object(stream.blocks()) else None
        start, _ = first_bytes(stream.blocks(), MAX_RECORD_BYTES + 1)
        is_large = len(start) > MAX_RECORD_BYTES and _JsonScanner().scan(start)[2].all()
        return _likely_path(start, reading) if is_large else None

    def _start_cutting(self) -> None:
        before = self.splitter.tail
        self._cut = (
            _ElementCut(self._path, before) if self._path else _ValueCut(_opens_element(before))
        )
        self.splitter.cut = self._cut

    def _records(self, segments: list[bytes]) -> tuple[list[bytes], Sequence[int]]:
        values = self._elements(segments) if self._path else map(_value, segments)
        records = list(filter(None, values))
        return records, range(len(records))

    def _elements(self, segments: list[bytes]) -> Iterator[bytes]:
        for before, segment in zip([self.splitter.tail, *segments], segments, strict=False):
            if _opens_element(before):
                value = _value(segment)
                yield value.join(self._around) if 0 < len(value) <= MAX_RECORD_BYTES else value
            elif not before.endswith(b"]") and not segment.endswith(b"["):
                yield _value(segment)  # an object that lacks the list

    def _counted(self, segments: list[bytes], records: list[bytes]) -> int:
        return len(records)


def _value(segment: bytes) -> bytes:
    """Return the segment without the punctuation of the array around it."""
    if len(segment) > MAX_RECORD_BYTES:
        return segment
    value = segment.strip(_PADDING)
    return value[:-1].rstrip() if value[-1:] in b"[]" else value


def _has_large_object(blocks: Iterable[bytes]) -> bool:
    """Say whether any outermost object in the bytes that have come is too large for a record."""
    cut, size = _ValueCut(in_array=False), 0
    for block in takewhile(bool, blocks):
        sizes = list(map(len, cut(block)))
        sizes[0] += size
        if max(sizes) > MAX_RECORD_BYTES:
            return True
        size = sizes[-1]
    return False


def _walked_path(reading: Reading) -> tuple[str, ...] | None:
    """Return the keys that lead to the list which all the options' fields walk, if there is one."""
    named = [
        reading.user or "user",
        *filter(None, [reading.time, reading.tie_break, reading.event_id, reading.anonymous_id]),
        *(reading.items or ["item"]),
    ]
    paths = [
        path.strip()
        for field in named
        for slot in _SLOT.findall(field) or [field]
        for path in slot.split("|")
    ]
    # A field that --extract makes lies where its source does.
    patterns = " ".join(reading.extract)
    paths += [*reading.where, *reading.by, *reading.extract]
    names = [re.split("[=!<>~]", path)[0].strip() for path in paths]
    lists = {
        name.partition("[]")[0] if "[]" in name else ""
        for name in names
        if f"<{name}>" not in patterns and name not in (CONTENT, FILE)
    }
    return tuple(only.split(".")) if len(lists) == 1 and (only := lists.pop()) else None


def _likely_path(prefix: bytes, reading: Reading) -> tuple[str, ...] | None:
    """Return the keys of the first list of objects, if the options name nothing in or beside it.

    Reading its elements then gives no events, but lets the error list the fields.
    """
    places, symbols, depths = _JsonScanner().scan(prefix)
    opens = np.column_stack([places, symbols, depths])[np.isin(symbols, list(b"[{"))]
    keys: list[str | None] = []
    for place, symbol, depth in opens[1:_LOOKED_AT].tolist():
        keys[max(0, depth - 2) :] = [_key_before(prefix, place)]
        if symbol == ord("[") and all(keys) and _OBJECT_FOLLOWS.match(prefix, place + 1):
            beside = _KEYS.findall(prefix[:place].decode(errors="replace"))
            named = Selection.of(reading, beside).columns
            return tuple(filter(None, keys)) if set(named).isdisjoint(beside) else None
    return None


class _JsonScanner:
    """Finds the brackets and commas that lie outside strings, in one block after another."""

    def __init__(self, depth: int = 0) -> None:
        self.depth = depth
        self._in_string = self._escaped = False

    def scan(self, block: bytes) -> tuple[Ints, Ints, Ints]:
        """Return their places, the symbols themselves, and the depth after each."""
        bare = (b"_" + block[1:] if self._escaped else block).replace(b"\\\\", b"__")
        self._escaped = bare.endswith(b"\\")
        bare = bare.replace(b'\\"', b"__")
        places = np.flatnonzero(np.frombuffer(bare.translate(_PUNCTUATION), np.bool_))
        symbols = np.frombuffer(bare, np.uint8)[places]
        quotes = symbols == ord('"')
        outside = ~quotes & (np.logical_xor.accumulate(quotes) == self._in_string)
        self._in_string ^= bool(quotes.sum() % 2)
        places, symbols = places[outside], symbols[outside]
        depths = self.depth + _STEPS[symbols].cumsum()
        depths -= np.minimum.accumulate(np.minimum(depths, 0))  # a stray bracket closes nothing
        self.depth = int(depths[-1]) if len(depths) else self.depth
        return places, symbols, depths


class _ValueCut(_JsonScanner):
    """Cuts after an outermost array's brackets and commas, and after an outermost object."""

    def __init__(self, in_array: bool) -> None:
        super().__init__(int(in_array))
        self._in_array = in_array

    def __call__(self, block: bytes) -> list[bytes]:
        places, symbols, depths = self.scan(block)
        if not len(symbols):
            return [block]
        opens = (depths == 1) & (_STEPS[symbols] == 1)
        in_array = np.append(self._in_array, symbols[opens] == _ARRAY)[opens.cumsum()]
        ends = (depths == 0) | (in_array & (depths == 1) & (opens | (symbols == _COMMA)))
        self._in_array = bool(in_array[-1] and depths[-1])
        ends &= (depths > 0) | (symbols != _COMMA)
        return _parts(block, (places[ends] + 1).tolist())


class _ElementCut(_JsonScanner):
    """Cuts after the brackets and commas of the array at `path` in each outermost object.

    It also cuts after that object. So a segment is an element exactly if the one before it ends
    with `[` or a comma. `before` is the end of whatever was cut before the first block.
    """

    def __init__(self, path: tuple[str, ...], before: bytes) -> None:
        self._inside = _opens_element(before)
        within = self._inside or before.endswith(b"]")
        super().__init__(len(path) + self._inside if within else 0)
        self._path: list[str | None] = [key.casefold() for key in path]
        self._keys = list(self._path) if within else []  # of the values that are open
        self._before = b""

    def __call__(self, block: bytes) -> list[bytes]:
        places, symbols, depths = self.scan(block)
        level, text, cuts = len(self._path) + 1, self._before + block, []
        near = depths + (_STEPS[symbols] < 0) <= level
        for place, symbol, depth in np.column_stack([places, symbols, depths])[near].tolist():
            if self._inside:
                self._inside = symbol == _COMMA
                cuts += [place + 1] if symbol != _OBJECT_END else []
            elif depth == 0 and symbol == _OBJECT_END:
                cuts.append(place + 1)
            elif symbol in (_ARRAY, _OBJECT) and depth > 1:
                key = _key_before(text, len(self._before) + place)
                self._keys[depth - 2 :] = [key and key.casefold()]
                if symbol == _ARRAY and self._keys == self._path:
                    self._inside = True
                    cuts.append(place + 1)
        self._before = text[-_KEY_BYTES:]
        return _parts(block, cuts)


def _opens_element(before: bytes) -> bool:
    """Say whether an array's element starts after the segment that ends so."""
    return before.endswith((b"[", b","))


def _key_before(text: bytes, place: int) -> str | None:
    """Return the key of the value that starts at this place, if it is an object's."""
    match = _KEY.search(text, max(0, place - _KEY_BYTES), place)
    try:
        return match and str(json.loads(b'"%s"' % match[1]))
    except ValueError:
        return None


def _parts(block: bytes, cuts: list[int]) -> list[bytes]:
    return [block[start:end] for start, end in pairwise([0, *cuts, len(block)])]
