"""Reading files once, from start to end, as the commands other than `run` do."""

from __future__ import annotations

import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing

from rnpstream.decoding.options import Reading
from rnpstream.decoding.tally import Tally
from rnpstream.model.events import Events
from rnpstream.sources.files.paths import SpooledPath, name_of, size_of
from rnpstream.sources.files.source import FileSource


def read_events(
    paths: Sequence[str],
    reading: Reading,
    tally: Tally,
    needs_time: str | None = None,
    progress: Callable[[int, int | None], object] | None = None,
) -> Iterator[Events]:
    """All the events of the files, counted in the tally. It is wrong usage if there are none."""
    with ExitStack() as stack:
        paths = rereadable(paths, stack)
        source = stack.enter_context(closing(FileSource(paths, reading, needs_time=needs_time)))
        while (batches := source.read(sys.maxsize, 0.25)) is not None:
            for batch in batches:
                tally.add(batch)
                yield batch.events
            if progress is not None:
                progress(*source.progress())
    tally.require_usable(source.decoder)


def rereadable(paths: Sequence[str], stack: ExitStack) -> list[str]:
    """Return the paths, with a copy in place of each pipe. The copies last as long as the stack."""
    return [_copied(path, stack) if _is_pipe(path) else path for path in paths]


def _is_pipe(path: str) -> bool:
    return size_of(path) is None and (path == "-" or not os.path.isdir(path))


def _copied(pipe: str, stack: ExitStack) -> SpooledPath:
    """All that a pipe gives, in a file: detection may need to read it twice."""
    spool = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    with open(0 if pipe == "-" else pipe, "rb", closefd=pipe != "-") as original:
        shutil.copyfileobj(original, spool)
    spool.seek(0)
    path = SpooledPath(f"/dev/fd/{spool.fileno()}")
    path.name = name_of(pipe)
    return path
