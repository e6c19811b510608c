"""Files and stdin as a source of records."""

from __future__ import annotations

import copy
import logging
import os
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from itertools import accumulate

import msgspec
import numpy as np

from rnpstream.decoding.batch import DecodedBatch, Position
from rnpstream.decoding.decoder import Decoder
from rnpstream.decoding.extraction import Table
from rnpstream.decoding.options import Reading
from rnpstream.decoding.rows import Column
from rnpstream.decoding.selection import Selection
from rnpstream.errors import UsageError
from rnpstream.model.events import Events
from rnpstream.sources.files.containers import expanded, partition_fields
from rnpstream.sources.files.edits import EditedFileError, extended
from rnpstream.sources.files.offsets import (
    FileOffset,
    assign,
    continues,
    full_path,
    rotated_from,
    starts_alike,
)
from rnpstream.sources.files.openfile import OpenFile
from rnpstream.sources.files.paths import (
    ArchivedPath,
    MemberPath,
    is_readable_again,
    name_of,
    size_of,
    stamp_of,
)
from rnpstream.sources.formats.base import Carried, UnsuitableError
from rnpstream.sources.formats.dialect import parse_delimiter
from rnpstream.sources.formats.registry import file_formats
from rnpstream.util.text import counted, parse_encoding

log = logging.getLogger(__name__)

_OPENING_WITHIN = 500  # records


class FileSource:
    """A `Source` that reads files in the order given, where `-` is stdin.

    A folder or a zip archive stands for its files, of which those that lack the fields are passed
    over.

    A regular file resumes just past the last record read, even if it has since been renamed or
    rotated. With `follow`, the last file never ends. A file that was edited where it had been read
    stops the reading, unless `reread_edited` is set.
    """

    partitioned = None

    def __init__(
        self,
        paths: Sequence[str],
        reading: Reading,
        follow: bool = False,
        needs_time: str | None = None,
        reread_edited: bool = False,
    ) -> None:
        self._paths = expanded(map(os.fspath, paths))
        self._sizes = list(map(size_of, self._paths))
        self._ends = list(accumulate((size or 0 for size in self._sizes), initial=0))
        self._has_pipe = None in self._sizes
        self._passed: dict[int, str] = {}  # why each file was passed over, by its index
        self._required: int | None = None  # one of them that is tried again, and must be read
        if follow and isinstance(self._paths[-1], MemberPath):
            log.warning(
                "Only %s is followed. New files are found at a restart", name_of(self._paths[-1])
            )
        self.decoder = Decoder(_checked(reading), needs_time)
        self.format_name: str | None = None  # of the file that was read last
        self.decoder.expected_bytes = self._ends[-1]
        self._follow = follow
        self._reread_edited = reread_edited
        self._offsets: list[FileOffset | None] = [None] * len(self._paths)
        self._unlisted: list[FileOffset] = []
        self._carried = Carried()
        self._index = 0
        self._replaced = False  # whether the path names another file than the one that was read
        self._drained: set[str | None] = set()  # stamps of the files rotated away from it
        self._file: OpenFile | None = None
        if not self._has_pipe:
            self.decoder.all_times = self._all_times

    @property
    def live(self) -> bool:
        return self._follow or self._has_pipe

    def seek(self, position: Position) -> None:
        try:
            offsets = msgspec.convert(position["files"], list[FileOffset])
            self._carried = msgspec.convert(position["carried"], Carried)
            detected = position["decoder"]
        except (KeyError, msgspec.ValidationError):
            raise UsageError("the saved position is not one in files") from None
        self.decoder.restore(detected)
        self._offsets, self._unlisted = assign(self._paths, offsets, self.decoder.reading.encoding)
        self._offsets = list(map(self._with_opening, self._paths, self._offsets))

    def read(self, limit: int, timeout: float) -> list[DecodedBatch] | None:
        deadline = time.monotonic() + timeout
        while (file := self._file or self._open_next()) is not None:
            try:
                batch = file.read(limit)
            except UnsuitableError as error:
                if not file.optional:
                    raise
                self._pass_over(str(error))
                continue
            self.format_name = file.format_name or self.format_name
            if batch:
                return [batch]
            if file.ended:
                self._finish(file)
            elif (left := deadline - time.monotonic()) <= 0:
                return []
            elif file.caught_up:
                file.stream.wait(left)
        return None

    def position(self) -> Position:
        self._note_offset()
        return {
            "files": msgspec.to_builtins([*filter(None, self._offsets), *self._unlisted]),
            "carried": msgspec.to_builtins(self._carried),
            "decoder": self.decoder.save(),
        }

    def progress(self) -> tuple[int, int | None]:
        """The bytes done, and of how many, which a pipe does not tell."""
        done, total = self._ends[self._index], self._ends[-1]
        if (file := self._file) is not None:
            done += file.progress()
            if file.stream.regular and not isinstance(file.stream.path, ArchivedPath):
                total += os.fstat(file.stream.fd).st_size - (self._sizes[self._index] or 0)
        return (done, None) if self._has_pipe else (min(done, total), total)

    def close(self) -> None:
        self._note_offset()
        file, self._file = self._file, None
        if file is not None:
            file.close()

    def _with_opening(self, path: str, saved: FileOffset | None) -> FileOffset | None:
        """Add the opening that a state of format 1 lacks, while the file is still as it was."""
        if saved is None or saved.opening or saved.former or not is_readable_again(path):
            return saved
        if not continues(path, saved, self.decoder.reading.encoding):
            return saved
        opening: tuple[int, ...] = ()
        with closing(FileSource([path], self.decoder.reading)) as source, suppress(UsageError):
            source.decoder.doubts.quiet = True
            source.decoder.restore(self.decoder.save())
            for batch in source.read(_OPENING_WITHIN, 1) or ():
                opening = extended(opening, batch)
        return msgspec.structs.replace(saved, opening=opening)

    def _follows(self) -> bool:
        """Whether the current path is the one that is followed. A pipe just ends."""
        last = self._index == len(self._paths) - 1
        on_disk = self._paths[-1] != "-" and not isinstance(self._paths[-1], ArchivedPath)
        return self._follow and last and self._sizes[-1] is not None and on_disk

    def _open_next(self) -> OpenFile | None:
        while self._index < len(self._paths):
            listed, saved = self._paths[self._index], self._offsets[self._index]
            unchanged = saved is not None and stamp_of(listed) == saved.stamp
            if self._index in self._passed or (unchanged and not self._follows()):
                self._index += 1
                continue
            path, start = self._next_under(listed, saved)
            self._carried.path = full_path(listed)
            follow = self._follows() and path == listed
            former: tuple[int, ...] = ()
            if saved and path == listed and not self._reread_edited:
                former = saved.former if start else saved.opening or saved.former
            self._file = OpenFile(path, self.decoder, self._carried, start, follow, former)
            self._file.optional = isinstance(listed, MemberPath) and self._index != self._required
            self.decoder.file_fields = partition_fields(listed)
            break
        if self._passed and (self._file is None or self._follows()):
            self._warn_of_passed_files()
        return self._file

    def _pass_over(self, why: str) -> None:
        self.close()
        self._passed[self._index] = why
        self._index += 1

    def _warn_of_passed_files(self) -> None:
        """If no file had the fields, read the largest instead, so that its error names them."""
        if self._file is None and self.decoder.timed is None and self._required is None:
            self._index = self._required = max(self._passed, key=lambda n: self._sizes[n] or 0)
            del self._passed[self._index]
            self._file = OpenFile(
                self._paths[self._index], self.decoder, self._carried, None, False
            )
            self.decoder.file_fields = partition_fields(self._paths[self._index])
            return
        causes = "; ".join(list(self._passed.values())[:3]) + "; …" * (len(self._passed) > 3)
        self.decoder.warn(f"Passed over {counted(len(self._passed), 'file')}: {causes}")

    def _next_under(self, listed: str, saved: FileOffset | None) -> tuple[str, FileOffset | None]:
        """What to read next under this name: a file that was rotated away, or else its own.

        Looked for afresh each time, since names move on while a backlog is read.
        """
        encoding = self.decoder.reading.encoding
        if saved is None or (not self._replaced and continues(listed, saved, encoding)):
            return listed, saved
        rotated = [] if listed == "-" else rotated_from(listed, saved, self._paths, encoding)
        for path, start in rotated:
            if stamp_of(path) not in self._drained:
                log.info("%s was rotated. Reading what is left of %s", listed, path)
                self._replaced = True
                return path, start
        if not rotated:
            if not self._reread_edited and starts_alike(listed, saved, encoding):
                raise EditedFileError(name_of(listed))
            log.warning("%s was replaced or truncated. Reading it from its start", name_of(listed))
        return listed, None

    def _finish(self, file: OpenFile) -> None:
        # A file that lost its last name was rewritten in one step, and the new one may go on.
        still_named = os.fstat(file.stream.fd).st_nlink > 0
        self.close()
        if file.stream.path != self._paths[self._index]:
            self._drained.add(file.stamp)
            return
        self._replaced, self._drained = file.stream.replaced and still_named, set()
        if not file.stream.replaced:
            self._index += 1
            if self._index < len(self._paths):
                self._carried.headers.pop(self._carried.path, None)  # keeps the position small

    def _note_offset(self) -> None:
        if self._file and (saved := self._file.offset(full_path(self._paths[self._index]))):
            self._offsets[self._index] = saved

    def _all_times(self) -> Iterator[Column]:
        """The times of all the files, from a second reading that decodes nothing else."""
        if not all(map(is_readable_again, self._paths)):
            return
        with closing(FileSource(self._paths, self.decoder.reading)) as source:
            source.decoder = collector = _TimeCollector(self.decoder.reading)
            collector.restore(self.decoder.save())
            source._carried = copy.deepcopy(self._carried)
            while source.read(1000, 1) is not None:
                yield from collector.columns_seen
                collector.columns_seen.clear()


class _TimeCollector(Decoder):
    def __init__(self, reading: Reading) -> None:
        super().__init__(reading)
        self.columns_seen: list[Column] = []
        self.doubts.quiet = True  # the main reading gives the same warnings

    def decode(self, table: Table, selection: Selection) -> DecodedBatch:
        table = table.with_defaults(self.file_fields, selection.columns)
        self.columns_seen.append(table.times(selection.time))
        return DecodedBatch(
            table.count, Events.of([]), np.zeros(0, np.int64), Counter(), [], table.reject
        )


def _checked(reading: Reading) -> Reading:
    if reading.format not in (None, *(names := file_formats())):
        raise UsageError(f"--format must be one of {', '.join(names)}, not {reading.format!r}")
    if reading.delimiter is not None:
        parse_delimiter(reading.delimiter)
    if reading.encoding is None:
        return reading
    return replace(reading, encoding=parse_encoding(reading.encoding))
