"""Reads files as `mine` would, and describes what was understood of them."""

from __future__ import annotations

import dataclasses
import glob
import os
import shlex
import textwrap
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from itertools import chain, groupby, islice

from rnpstream.decoding.diagnose.proposal import (
    SURVEYED_RECORDS,
    Surveyor,
    are_log_lines,
    lacks_header,
    proposed,
)
from rnpstream.decoding.diagnose.trackers import names_users_as_before_login
from rnpstream.decoding.options import Reading
from rnpstream.decoding.result import DUPLICATE, NO_ITEM, NO_USER, Tally
from rnpstream.engine.sequences import Sequences
from rnpstream.errors import UsageError
from rnpstream.identity.once import counted_events
from rnpstream.model.declaration import options_of
from rnpstream.model.options import Retention
from rnpstream.model.pattern import pattern_text
from rnpstream.sources.files.source import FileSource, rereadable
from rnpstream.util.text import counted
from rnpstream.util.times import duration_text, instant_text, rough_duration_text

_WIDTH = 100
_LISTED_FIELDS = 100
_SHOWN_USERS = 5
_READ_RECORDS = 10_000


def inspection(files: Sequence[str], given: Reading) -> Iterator[str]:
    """Yield the lines of the description. Those on the fields come even if reading then fails."""
    with ExitStack() as stack:
        paths = rereadable(files, stack)
        format_name, survey = _surveyed(paths, given)
        if format_name in ("csv", "xlsx") and not given.no_header and lacks_header(survey.fields):
            _, survey = _surveyed(paths, dataclasses.replace(given, no_header=True))
        if format_name == "csv" and given == Reading() and are_log_lines(survey.fields):
            format_name, survey = _surveyed(paths, dataclasses.replace(given, format="text"))
        yield f"Format: {format_name or 'unknown'}"
        yield from _field_lines(survey)
        reading = survey.reading
        if format_name == "text" and not (reading.extract or reading.user):
            raise UsageError(
                "these are lines of text, with no fields. If it is a log, give --format text, and "
                "pick out the user and the item with --extract, as in --extract "
                "'line=session (?P<user>\\w+): (?P<item>.*)' --mask. If each line is a sequence, "
                "give --format lines"
            )
        if survey.fields:
            reading = proposed(reading, survey.fields, survey.surveyed)
        if guesses := [word for word in _arguments(reading) if word not in _arguments(given)]:
            yield from ("", f"Proposed, from the names and the values: {' '.join(guesses)}")
        if names_users_as_before_login(reading) and not given.user:
            yield "No field holds only logged-in users, so each goes by the id before their login."
        yield from _event_lines(paths, reading)
    command = ["rnpstream mine", *_file_words(files), *_arguments(reading), "--best 20"]
    yield from ("", "To mine it:", "  " + " ".join([*command, "--min-steps 2"]))


def _surveyed(paths: Sequence[str], reading: Reading) -> tuple[str | None, Surveyor]:
    with closing(FileSource(paths, reading)) as source:
        source.decoder = survey = Surveyor(source.decoder.reading)
        for _ in range(20):  # files of bad records, or with no fields, are not read through
            if survey.surveyed >= SURVEYED_RECORDS or source.read(SURVEYED_RECORDS, 1) is None:
                break
        return source.format_name, survey


def _field_lines(survey: Surveyor) -> Iterator[str]:
    if not survey.fields:
        return
    fields = list(survey.fields.items())[:_LISTED_FIELDS]
    width = max(len("field"), *(len(name) for name, _ in fields))
    yield from ("", f"Fields, in the first {counted(survey.surveyed, 'record')}:")
    yield f"  {'field':<{width}}  filled  distinct  commonest values"
    for name, field in fields:
        counts = Counter(field.values)
        start = f"  {name:<{width}}  {field.records / survey.surveyed:>6.0%}  {len(counts):>8,}  "
        values = [repr(_cut(value, 40)) for value, _ in counts.most_common(4)]
        while len(values) > 1 and len(start + ", ".join(values)) > _WIDTH:
            values.pop()
        yield (start + ", ".join(values)).rstrip()
    if len(survey.fields) > len(fields):
        yield f"  and {len(survey.fields) - len(fields):,} more"


def _event_lines(paths: Sequence[str], reading: Reading) -> Iterator[str]:
    tally = Tally()
    span: list[int] = []
    with (
        closing(FileSource(paths, reading)) as source,
        closing(Sequences(Retention(group=reading.group))) as sequences,
    ):
        warnings = source.decoder.warnings
        warnings.quiet = True
        batches = chain.from_iterable(iter(lambda: source.read(_READ_RECORDS, 1), None))
        try:
            for events in counted_events(batches, reading, tally, warnings):
                sequences.apply(events, None)
                if (times := events.times) is not None and len(times):
                    span = [min([int(times.min()), *span]), max([int(times.max()), *span])]
            tally.require_usable(source.decoder)
        except Exception:
            yield from _warning_lines(warnings.given) if warnings.given else ()
            raise
        lost = tally.rejected + tally.skips[NO_USER] + tally.skips[NO_ITEM]
        if 2 * lost > tally.records:
            warnings.warn(
                f"{lost:,} of {counted(tally.records, 'record')} are rejected, or lack a user or "
                "an item. Check the format and the fields."
            )
        tally.joined = sequences.events_joined if reading.group == "time" else 0
        itemsets = sum(size.itemsets for size in sequences.sizes)
        yield from ("", *textwrap.wrap(tally.summary(), _WIDTH, break_on_hyphens=False))
        yield (
            f"That is {counted(len(sequences), 'user')}, "
            f"{counted(len(sequences.items), 'distinct item')} and {counted(itemsets, 'itemset')}."
        )
        yield from _id_lines(reading, tally)
        yield _span_line(span)
        yield from ("", "Some sequences, as they will be mined:", *_sequence_lines(sequences))
        yield from _warning_lines(warnings.given)


def _id_lines(reading: Reading, tally: Tally) -> Iterator[str]:
    """Say what the id options did, where the tally's summary is silent because it was nothing."""
    if reading.event_id and not tally.skips[DUPLICATE]:
        yield "No record was skipped as a resend."
    if reading.anonymous_id and not tally.links:
        yield "No anonymous id was linked to a user."


def _span_line(span: list[int]) -> str:
    if not span:
        return "There are no times, so the records keep their order."
    first, last = span
    length = f" ({rough_duration_text(last - first)})" if last > first else ""
    return f"The times run from {instant_text(first)} to {instant_text(last)}{length}."


def _sequence_lines(sequences: Sequences) -> Iterator[str]:
    """Yield the sequences of the first users, those with several steps if any have."""
    events = next(sequences.held(), None)
    if events is None:
        return
    items = iter(events.items)
    itemsets = (tuple(sorted(islice(items, size))) for size in events.sizes.tolist())
    runs = groupby(zip(events.users, itemsets, strict=True), lambda pair: pair[0])
    found = [(_cut(user, 30), [each for _, each in run]) for user, run in islice(runs, 200)]
    shown = sorted(found, key=lambda pair: len(pair[1]) < 2)[:_SHOWN_USERS]
    width = max(len(user) for user, _ in shown)
    for user, steps in shown:
        text, room = pattern_text(tuple(steps[:_WIDTH])), _WIDTH - width - 4
        more = f" ({counted(len(steps), 'itemset')})" if len(text) > room else ""
        yield f"  {user:<{width}}  {_cut(text, room - len(more))}{more}"


def _warning_lines(warnings: list[str]) -> Iterator[str]:
    yield from ("", "Doubts:" if warnings else "No doubts.")
    yield from (f"  - {warning}" for warning in warnings)


def _arguments(reading: Reading) -> list[str]:
    """Return the options that differ from their defaults, as they would be typed."""
    declared = [field for field in dataclasses.fields(Reading) if "option" in field.metadata]
    words = []
    for field, option in zip(declared, options_of(Reading, streaming=True), strict=True):
        value = getattr(reading, field.name)
        for each in value if option.collect else [value] if value != option.default else []:
            text = duration_text(each) if type(each) is int else str(each)
            words.append(option.flag if each is True else f"{option.flag} {shlex.quote(text)}")
    return words


def _file_words(files: Sequence[str]) -> list[str]:
    """Return the files, as the pattern that the shell expanded if there is a simple one."""
    folder, suffix = os.path.dirname(files[0]), os.path.splitext(files[0])[1]
    if len(files) > 3 and sorted(glob.glob(os.path.join(folder, f"*{suffix}"))) == list(files):
        return [os.path.join(folder and shlex.quote(folder), f"*{suffix and shlex.quote(suffix)}")]
    return list(map(shlex.quote, files))


def _cut(text: str, length: int) -> str:
    return text if len(text) <= length else text[: length - 1] + "…"
