"""Decides the layout of a CSV file from its first lines, and says what is doubtful about it."""

from __future__ import annotations

from collections.abc import Sequence

from rnpstream.decoding.options import Reading
from rnpstream.sources.formats.base import Carried
from rnpstream.sources.formats.dialect import SPACES, parse_delimiter
from rnpstream.sources.formats.header import (
    USUAL_SEPARATORS,
    Fits,
    Header,
    find_header,
    guess_header,
    inherited_header,
    looks_like_data,
    numbered_header,
    spaced_header,
    with_row_names,
)


def separators_of(reading: Reading) -> Sequence[str]:
    """Return the separator that `--delimiter` gives, or else the usual ones."""
    return USUAL_SEPARATORS if reading.delimiter is None else [parse_delimiter(reading.delimiter)]


def known_layout(
    lines: Sequence[str], reading: Reading, fits: Fits, carried: Carried
) -> Header | None:
    """Return the header, if these lines show it for certain."""
    separators, spaced = separators_of(reading), reading.delimiter is None
    if reading.no_header:
        return numbered_header(lines, [*separators, *[SPACES] * spaced])
    if header := find_header(lines, separators, fits) or (spaced and spaced_header(lines, fits)):
        return with_row_names(header, lines)
    return inherited_header(lines, carried)


def guessed_layout(lines: Sequence[str], reading: Reading) -> Header | None:
    """Return the likeliest header of a file in which no line has the fields."""
    separators = separators_of(reading)
    if reading.delimiter is None and _is_table(lines, [SPACES]):
        separators = [*separators, SPACES]
    header = guess_header(lines, separators)
    return header and with_row_names(header, lines)


def advice(header: Header, lines: Sequence[str], reading: Reading) -> str:
    """Return a sentence on what to try if this header lacks the fields, or nothing."""
    if reading.no_header:
        return ""
    if looks_like_data(header, lines):
        return (
            "If that line is data and not a header, give --no-header, and name columns by number."
        )
    if len(header.names) > 1 and _is_table(lines[max(header.line, 0) :], [header.separator]):
        return ""
    return (
        "If its columns were cut wrongly, give --delimiter. If it is a log, give --format text "
        "and --extract. If each line is a sequence, give --format lines."
    )


def _is_table(lines: Sequence[str], separators: Sequence[str]) -> bool:
    columns = numbered_header(lines, separators)
    return columns is None or not columns.ragged
