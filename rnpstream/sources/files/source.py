"""Reads files and stdin as a source of records.

`FileSource` goes from file to file and keeps the position.
"""

from __future__ import annotations

import copy
import logging
import os
import shutil
import tempfile
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from itertools import accumulate

import msgspec
import numpy as np

from rnpstream.decoding.columns import Column
from rnpstream.decoding.decoder import Decoder
from rnpstream.decoding.fields import FILE
from rnpstream.decoding.options import Reading
from rnpstream.decoding.result import DecodedBatch, Position
from rnpstream.decoding.selection import Selection
from rnpstream.decoding.table import Table
from rnpstream.errors import UsageError
from rnpstream.model.events import Events
from rnpstream.sources.files.bytestream import ByteStream
from rnpstream.sources.files.find import (
    ArchivedPath,
    MemberPath,
    SpooledPath,
    base_name,
    find_files,
    is_folder,
    is_readable_again,
    name_of,
    partition_fields,
    size_of,
    stamp_of,
)
from rnpstream.sources.files.resume import (
    OPENING_RECORDS,
    EditedFileError,
    FileOffset,
    continues,
    extend_opening,
    full_path,
    is_edit,
    match_offsets,
    rotated_from,
    starts_alike,
)
from rnpstream.sources.formats.base import Carried, FormatReader, UnsuitableError, detect_format
from rnpstream.sources.formats.csv_layout import parse_delimiter
from rnpstream.sources.formats.registry import binary_magic, file_formats
from rnpstream.sources.formats.splitter import RecordSplitter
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
        self._paths = find_files(map(os.fspath, paths))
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
        self._file: _OpenFile | None = None
        self._by_base_name: dict[str, str] = {}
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
        self._offsets, self._unlisted = match_offsets(
            self._paths, offsets, self.decoder.reading.encoding
        )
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
            elif file.splitter.caught_up:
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
        """Return how many bytes are done, and of how many, which a pipe does not tell."""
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
            source.decoder.warnings.quiet = True
            source.decoder.restore(self.decoder.save())
            for batch in source.read(_OPENING_WITHIN, 1) or ():
                opening = extend_opening(opening, batch)
        return msgspec.structs.replace(saved, opening=opening)

    def _follows(self) -> bool:
        """Say whether the current path is the one that is followed. A pipe just ends."""
        last = self._index == len(self._paths) - 1
        on_disk = self._paths[-1] != "-" and not isinstance(self._paths[-1], ArchivedPath)
        return self._follow and last and self._sizes[-1] is not None and on_disk

    def _open_next(self) -> _OpenFile | None:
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
            optional = isinstance(listed, MemberPath) and self._index != self._required
            self._open(path, start, follow, former, optional)
            break
        if self._passed and (self._file is None or self._follows()):
            self._warn_of_passed_files()
        return self._file

    def _open(
        self,
        path: str,
        start: FileOffset | None = None,
        follow: bool = False,
        former: tuple[int, ...] = (),
        optional: bool = False,
    ) -> None:
        stream = ByteStream(path, self.decoder.reading.encoding, follow, binary_magic())
        self._file = _OpenFile(stream, self.decoder, self._carried, start, former, optional)
        listed = self._paths[self._index]  # a file that was rotated away keeps this name
        self.decoder.inputs.several |= len(self._paths) > 1
        self.decoder.enter_file(name_of(listed), base_name(listed), partition_fields(listed))
        if FILE in self.decoder.origins_named:
            self._warn_of_namesake(listed)

    def _warn_of_namesake(self, path: str) -> None:
        name, own = base_name(path), name_of(path)
        if (other := self._by_base_name.setdefault(name, own)) != own:
            self.decoder.warnings.warn(
                f"{other} and {own} have the same {FILE}, {name!r}, which leaves out folders. "
                "To tell them apart, rename them, or name their folders KEY=VALUE and use KEY",
                key="same @file",
            )

    def _pass_over(self, why: str) -> None:
        self.close()
        self._passed[self._index] = why
        self._index += 1

    def _warn_of_passed_files(self) -> None:
        """If no file had the fields, read the largest instead, so that its error names them."""
        if self._file is None and self.decoder.timed is None and self._required is None:
            self._index = self._required = max(self._passed, key=lambda n: self._sizes[n] or 0)
            del self._passed[self._index]
            self._open(self._paths[self._index])
            return
        causes = "; ".join(list(self._passed.values())[:3]) + "; …" * (len(self._passed) > 3)
        self.decoder.warn(f"Passed over {counted(len(self._passed), 'file')}: {causes}")

    def _next_under(self, listed: str, saved: FileOffset | None) -> tuple[str, FileOffset | None]:
        """Return what to read next under this name: a file that was rotated away, or its own.

        It is looked for afresh each time, since names move on while a backlog is read.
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

    def _finish(self, file: _OpenFile) -> None:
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
        """Yield the times of all the files, from a second reading that decodes nothing else."""
        if not all(map(is_readable_again, self._paths)):
            return
        with closing(FileSource(self._paths, self.decoder.reading)) as source:
            source.decoder = collector = _TimeCollector(self.decoder.reading)
            collector.restore(self.decoder.save())
            source._carried = copy.deepcopy(self._carried)
            while source.read(1000, 1) is not None:
                yield from collector.columns_seen
                collector.columns_seen.clear()


class _OpenFile:
    """One file that is being read. `read` never blocks, and returns None if no record is ready.

    `former` is the opening of the file that had its name before. If this one proves to be an edit
    of that, `read` raises `EditedFileError`, and its offset moves no further.
    """

    def __init__(
        self,
        stream: ByteStream,
        decoder: Decoder,
        carried: Carried,
        start: FileOffset | None,
        former: tuple[int, ...],
        optional: bool,
    ) -> None:
        self.stream = stream
        self.splitter = RecordSplitter(self.stream)
        self._decoder = decoder
        self._carried = carried
        self._start = start
        self._reader: FormatReader | None = None
        self._prepared = False
        self._has_records = start is not None
        self._former = former
        self._opening = start.opening if start else ()
        self.format_name: str | None = None
        self.optional = optional  # whether `read` raises `UnsuitableError` if it lacks the fields
        archived = isinstance(stream.path, ArchivedPath)
        self.stamp = stamp_of(stream.path if archived else stream.fd) or ""

    @property
    def ended(self) -> bool:
        return (self._reader or self.splitter).ended

    def read(self, limit: int) -> DecodedBatch | None:
        if self._reader is None:
            self.format_name = detect_format(self.splitter, self._decoder, self._carried)
            if self.format_name is None:
                return None
            reader = file_formats()[self.format_name]
            self._reader = reader(self.splitter, self._decoder, self._carried)
            self._reader.optional = self.optional
        if not self._prepared:
            if not self._reader.prepare():
                return None
            self._prepared = True
            if self._start is not None and self._start.offset > self._reader.place()[0]:
                self._reader.skip_to(self._start.offset, self._start.number)
        if (batch := self._reader.read(min(limit, self._reader.most_records))) is None:
            return None
        # An offset from a release that stored no opening is past the first records.
        if self._start is None or self._start.opening or self._start.former:
            self._opening = extend_opening(self._opening, batch)
        self._has_records = not is_edit(self._former, self._opening, bool(self._decoder.timed))
        if not self._has_records:
            raise EditedFileError(self.stream.name)
        return batch

    def offset(self, path: str) -> FileOffset | None:
        """Return how far it has been read, or None before its first record, as headers recur."""
        if self._reader is None or not (
            self._prepared and self._has_records and self.stream.regular
        ):
            return None
        stamp = self.stamp if self.ended else ""
        former = self._former if len(self._opening) < OPENING_RECORDS else ()
        return FileOffset(path, *self._reader.place(), stamp, self._opening, former)

    def progress(self) -> int:
        return self._reader.progress() if self._reader else 0

    def close(self) -> None:
        (self._reader or self.stream).close()


class _TimeCollector(Decoder):
    """A decoder that keeps each table's column of times, and gives no events."""

    def __init__(self, reading: Reading) -> None:
        super().__init__(reading)
        self.columns_seen: list[Column] = []
        self.warnings.quiet = True  # the main reading gives the same warnings

    def decode(self, table: Table, selection: Selection) -> DecodedBatch:
        table = table.with_defaults(self.file_fields, selection.columns)
        self.columns_seen.append(table.times(selection.time))
        return DecodedBatch(
            table.count, Events.of([]), np.zeros(0, np.int64), Counter(), [], table.reject
        )


def rereadable(paths: Sequence[str], stack: ExitStack) -> list[str]:
    """Return the paths, with a copy in place of each pipe. The copies last as long as the stack."""
    return [
        _copied(path, stack) if size_of(path) is None and not is_folder(path) else path
        for path in map(os.fspath, paths)
    ]


def _copied(pipe: str, stack: ExitStack) -> SpooledPath:
    """Copy all that a pipe gives to a file, since detection may need to read it twice."""
    spool = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    with open(0 if pipe == "-" else pipe, "rb", closefd=pipe != "-") as original:
        shutil.copyfileobj(original, spool)
    spool.seek(0)
    path = SpooledPath(pipe)
    path.fd = spool.fileno()
    return path


def _checked(reading: Reading) -> Reading:
    if reading.format not in (None, *(names := file_formats())):
        raise UsageError(f"--format must be one of {', '.join(names)}, not {reading.format!r}")
    if reading.delimiter is not None:
        parse_delimiter(reading.delimiter)
    if reading.encoding is None:
        return reading
    return replace(reading, encoding=parse_encoding(reading.encoding))
