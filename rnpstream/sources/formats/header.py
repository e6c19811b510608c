"""Finding a CSV file's header and separator: the line that has the fields that the options name."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from rnpstream.decoding.options import Reading
from rnpstream.decoding.selection import Selection
from rnpstream.sources.formats.base import Carried

_SEPARATORS = ",;\t|"
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*\s*', re.IGNORECASE)


class Header(NamedTuple):
    """A line of a CSV file, split by one separator into the names of the columns."""

    line: int  # counted from 0; -1 if it is not in the file
    separator: str
    names: list[str]


def find_header(lines: list[str], reading: Reading) -> Header | None:
    """The first line with a user field and an item field. Titles and notes may lie above it."""
    fitting = (each for each in _readings(lines) if Selection.of(reading, each.names).fits)
    return next(fitting, None)


def inherited_header(lines: list[str], carried: Carried) -> Header | None:
    """The header that this path had before, if it now starts with a row of data that fits it."""
    separator, names = carried.headers.get(carried.path, (",", []))
    cells = _cells(next((line for line in lines if line.strip()), ""), separator)
    if not names or len(cells) != len(names) or not set(cells).isdisjoint({*names} - {""}):
        return None
    return Header(-1, separator, names)


def guess_header(lines: list[str]) -> Header | None:
    """The line that looks most like a header, for the error that lists its fields."""
    readings = [each for each in _readings(lines) if any(each.names)]
    shapes = Counter((each.separator, len(each.names)) for each in readings)
    return max(
        readings,
        key=lambda each: (
            len(each.names) > 1,
            shapes[each.separator, len(each.names)],
            len(each.names),
            len(list(filter(None, each.names))) * 2 > len(each.names),
        ),
        default=None,
    )


def _cells(line: str, separator: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=separator != " "))
    except (csv.Error, ValueError):
        return []
    return [cell.strip() for cell in cells]


def _readings(lines: list[str]) -> Iterator[Header]:
    """Each line as each separator would cut it, the one that gives most cells first."""
    separators = _SEPARATORS
    for number, line in enumerate(line.lstrip("\ufeff") for line in lines):
        if declared := _DECLARED.fullmatch(line):
            separators = declared[1]
        else:
            cuts = [Header(number, each, _cells(line, each)) for each in separators]
            yield from sorted(cuts, key=lambda each: -len(each.names))
