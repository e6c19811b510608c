"""This module reads the input of a command or a function: files, a frame, lists or a state."""

from __future__ import annotations

import glob
import logging
import os
import sys
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from rnpstream.analysis.comparison import Sides, split_at, split_by
from rnpstream.analysis.dataset import Dataset
from rnpstream.analysis.options import NO_SPLIT, Progress, Split, no_progress
from rnpstream.api.frames import Frame, is_frame, read_frame
from rnpstream.api.keywords import worded
from rnpstream.api.lists import Lists, encode_lists, is_many
from rnpstream.decoding.options import Reading
from rnpstream.decoding.result import DUPLICATE, FILTERED, DecodedBatch, Tally
from rnpstream.decoding.times.reader import parse_time
from rnpstream.engine.encoded_batch import EncodedBatch
from rnpstream.engine.interner import Interner
from rnpstream.engine.sequences import Sequences
from rnpstream.errors import UsageError
from rnpstream.identity.once import counted_events
from rnpstream.kafka.address import is_kafka
from rnpstream.mining.parallel import overlapped
from rnpstream.model.declaration import build, options_of
from rnpstream.model.events import IDENTITY_COLUMNS, Events
from rnpstream.model.limits import NO_LIMITS, Limits
from rnpstream.model.options import Retention
from rnpstream.model.texts import Utf8
from rnpstream.sources.files.source import FileSource, rereadable
from rnpstream.sources.inputs import InputSpec, require_usable, sources_of
from rnpstream.sources.merged import FileInputs
from rnpstream.util.text import counted
from rnpstream.util.times import instant_text, parse_zone

if TYPE_CHECKING:
    from rnpstream.state.reader import StateReader

log = logging.getLogger(__name__)

FilePath = str | os.PathLike[str]
Input = Lists | Frame | FilePath | Iterable[FilePath]

INPUT_OPTIONS = options_of(Limits, Retention, Reading)
NOT_FOR_STATE = [option.name for option in options_of(Retention, Reading)]

_FOR_FILES = ("format", "encoding", "no_header", "delimiter", "sheet")
_NOT_FOR_LISTS = {"window", "slide", "by", "at", *(option.name for option in options_of(Reading))}


@dataclass(eq=False)
class Loaded:
    """This is an input that has been read into sequences."""

    sequences: Sequences
    summary: str  # a sentence on what was read
    tally: Tally | None = None  # only files and frames have one
    reading: Reading = field(default_factory=Reading)
    names: Sequence[str] = ()  # of the files

    @cached_property
    def dataset(self) -> Dataset:
        return Dataset.of(self.sequences)

    def sides(self, split: Split) -> Sides:
        """Return the two sides, by the split that it was loaded with."""
        if split.at is not None:
            return split_at(self.dataset, _instant(split.at, self.reading), self.reading.timezone)
        return split_by(self.dataset, self.tally.marked if self.tally else (), str(split.by))


def read_files(
    inputs: Sequence[InputSpec], needs_time: str | None, progress: Progress = no_progress
) -> tuple[Iterator[Events], Tally]:
    """Return the events of file inputs, and a tally that fills as they are taken."""
    if any(map(is_kafka, sources_of(inputs))):
        raise UsageError("this reads files. For a topic, use `rnpstream run --until-end`")
    tally = Tally()

    def batches() -> Iterator[DecodedBatch]:
        with ExitStack() as stack:
            files = [replace(i, sources=tuple(rereadable(i.sources, stack))) for i in inputs]
            files = _by_where_possible(files)
            source = stack.enter_context(closing(FileInputs(files, needs_time=needs_time)))
            while (some := source.read(sys.maxsize, 0.25)) is not None:
                yield from some
                progress("Reading", *source.progress())
        require_usable(tally, source.decoders)

    # It needs only the options that all inputs have in common.
    return counted_events(batches(), inputs[0].reading, tally), tally


def _by_where_possible(inputs: list[InputSpec]) -> list[InputSpec]:
    """Take `--by` from each input whose header lacks the field, unless all of them lack it."""
    if len(inputs) < 2 or not inputs[0].reading.by:
        return inputs
    able = list(map(_is_readable, inputs))
    return [
        each if can or not any(able) else replace(each, reading=replace(each.reading, by=()))
        for each, can in zip(inputs, able, strict=True)
    ]


def _is_readable(spec: InputSpec) -> bool:
    with closing(FileSource(spec.sources, spec.reading)) as source, suppress(UsageError):
        source.decoder.warnings.quiet = True
        source.read(1, 1)
        return True
    return False


def count_ties(tally: Tally, reading: Reading, sequences: Sequences) -> None:
    """Have the tally's summary say how many events were joined only by having equal times."""
    if reading.group == "time":
        sequences.flush()
        tally.joined = sequences.events_joined


def load_files(
    inputs: Sequence[InputSpec],
    reading: Reading,
    retention: Retention,
    limits: Limits,
    split: Split = NO_SPLIT,
    progress: Progress = no_progress,
) -> Loaded:
    """Read file inputs. `reading` has the top-level options, for what holds of all inputs."""
    common = Reading(group=reading.group, timezone=reading.timezone)
    reading = inputs[0].reading if len(inputs) == 1 else common
    reading, needs_time = _for_split(reading, retention.needs_time(limits), split)
    inputs = [replace(each, reading=replace(each.reading, by=reading.by)) for each in inputs]
    events, tally = read_files(inputs, needs_time, progress)
    sequences = _sequences(events, retention, limits)
    count_ties(tally, reading, sequences)
    return Loaded(sequences, tally.summary(), tally, reading, sources_of(inputs))


def load_state(
    folder: Path, limits: Limits, split: Split = NO_SPLIT, progress: Progress = no_progress
) -> Loaded:
    """Read the window of a running or stopped daemon, under its limits unless there are others."""
    from rnpstream.state.reader import read_state

    if split.by is not None:
        raise UsageError("--by is for files: a state keeps events, and not the records' fields")
    progress("Reading", 0, None)
    with read_state(folder) as reader:
        return load_stored(reader, folder, limits)


def load_stored(reader: StateReader, folder: Path, limits: Limits = NO_LIMITS) -> Loaded:
    if not (saved := reader.checkpoint):
        raise UsageError(f"the daemon has saved no events in {folder} yet")
    watermark = saved.progress.watermark
    limits, retention = limits or saved.options.limits, saved.options.retention()
    sequences = _sequences(reader.linked_events(), retention, limits, watermark)
    if limits.needs_time and len(sequences) and not sequences.timed:
        raise UsageError(f"{limits.needs_time} needs times, and the state's events have none")
    as_of = "" if watermark is None else f", as of {instant_text(watermark)}"
    zone = parse_zone(next(iter(saved.options.fields.get("--timezone", ())), "UTC"))
    reading = Reading(timezone=zone)
    return Loaded(sequences, f"Read the state in {folder}{as_of}.", reading=reading)


class Argument:
    """This is what a library function was given as its input, with the keywords on reading it."""

    def __init__(self, given: Input, values: Mapping[str, Any], needs_time: str | None) -> None:
        if is_many(given) and not is_frame(given) and not isinstance(given, Collection):
            given = list(cast(Iterable[Any], given))
        self._given, self.paths = given, _paths(given)
        self.tally: Tally | None = None
        self.is_lists = self.paths is None and not is_frame(given)
        self.reading, self._needs_time = _for_split(
            build(Reading, values), needs_time, build(Split, values)
        )
        if self.is_lists:
            for name in filter(_NOT_FOR_LISTS.__contains__, values):
                raise UsageError(f"{name}= is for a data frame or files, not for lists of itemsets")
            if needs_time:
                raise UsageError(
                    f"{needs_time} needs times, which lists of itemsets lack. Pass a frame"
                )
        elif self.paths is None:
            for name in filter(values.__contains__, _FOR_FILES):
                raise TypeError(f"unknown option {name!r} for a data frame: it is for files")

    def events(self) -> Iterator[Events]:
        """Yield the events of a frame or of files. `tally` then says what became of the records."""
        if self.paths is None:
            tally = Tally()
            chunks = read_frame(self._given, self.reading, tally, self._needs_time)
        else:
            files = InputSpec(tuple(self.paths), self.reading)
            chunks, tally = read_files([files], self._needs_time)
        yield from chunks
        self.tally, asked = tally, tally.skips[FILTERED] + tally.skips[DUPLICATE]
        unasked = tally.rejected + tally.skipped - asked
        log.log(logging.WARNING if unasked else logging.INFO, "%s", worded(tally.summary()))

    def encoded(self, items: Interner, by_key: bool = False) -> EncodedBatch:
        """Return the events of lists.

        Users are numbers from 1, or `by_key` the keys of a mapping.
        """
        encoded = encode_lists(cast(Lists, self._given), items)
        if not (by_key and isinstance(self._given, Mapping)):
            return encoded
        keys = list(map(str, self._given))
        data, starts, ends = cast(Utf8, encoded.users)
        spans = zip(starts.tolist(), ends.tolist(), strict=True)
        numbers = (int(data[start:end].tobytes()) for start, end in spans)
        return encoded._replace(users=[keys[number - 1] for number in numbers])


def load_keywords(given: Input | None, state: FilePath | None, values: Mapping[str, Any]) -> Loaded:
    """Read a library function's input or `state`, as its converted keywords say."""
    limits, retention = build(Limits, values), build(Retention, values)
    if state is not None and given is None:
        for name in filter(values.__contains__, NOT_FOR_STATE):
            raise UsageError(f"{name}= is for a data frame or files, and not for state=")
        return load_state(Path(state), limits, build(Split, values))
    if given is None or state is not None:
        raise UsageError("give either lists, a data frame or files, or else state=")
    argument = Argument(given, values, retention.needs_time(limits))
    if argument.is_lists:
        sequences = _sequences((), retention, limits)
        sequences.deliver(argument.encoded(sequences.items, by_key=True))
        return Loaded(sequences, f"Read {counted(len(sequences), 'sequence')}.")
    sequences = _sequences(argument.events(), retention, limits)
    assert argument.tally is not None
    tally = argument.tally
    return Loaded(sequences, tally.summary(), tally, argument.reading, argument.paths or ())


def _sequences(
    events: Iterable[Events], retention: Retention, limits: Limits, watermark: int | None = None
) -> Sequences:
    """Without a `watermark`, the window ends at the newest event."""
    retention.check_limits(limits)
    sequences = Sequences(retention, limits=limits)

    def load(chunk: Events) -> None:
        newest = chunk.newest() if watermark is None else watermark
        sequences.load(chunk.without_extras(IDENTITY_COLUMNS), retention.window_start(newest))

    overlapped(events, load)
    sequences.flush()
    return sequences


def _for_split(
    reading: Reading, needs_time: str | None, split: Split
) -> tuple[Reading, str | None]:
    """Return how to read an input that will be split, and any flag that needs times."""
    if split.at is not None:
        _instant(split.at, reading)  # so that a typo is refused before the reading
        return reading, needs_time or "--at"
    return reading if split.by is None else replace(reading, by=(split.by,)), needs_time


def _instant(text: str, reading: Reading) -> int:
    return parse_time(text, "--at", reading.timezone, reading.time_format)


def _paths(given: object) -> list[str] | None:
    """Return the files that a path or a collection of paths names, or None for any other input."""
    if is_frame(given) or isinstance(given, Mapping):
        return None
    named = list(cast(Iterable[Any], given)) if is_many(given) else [given]
    if not named or not all(isinstance(each, str | os.PathLike) for each in named):
        return None
    paths = []
    for path in map(os.path.expanduser, named):
        # There is no shell to expand a wildcard.
        paths += [path] if os.path.exists(path) else sorted(glob.glob(path)) or [path]
    return paths
