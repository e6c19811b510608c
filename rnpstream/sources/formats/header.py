"""Finding a CSV file's header and separator: the line that has the fields that the options name."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise, takewhile
from typing import NamedTuple

from rnpstream.sources.formats.base import Carried
from rnpstream.sources.formats.dialect import SPACES, cells_of

Fits = Callable[[Sequence[str]], bool]  # whether columns of these names have the wanted fields

USUAL_SEPARATORS = (",", ";", "\t", "|", "::", "\x01")  # the last is Hive's

_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*\s*', re.IGNORECASE)
_LABEL = re.compile(r"^#fields:?[\t ]", re.IGNORECASE)  # before the names, in Zeek's and IIS's logs
_NOTE = re.compile(r"\s*$|[#%](\s|$)")
_VALUE = re.compile(r"[-+]?[0-9][-+0-9.:/ TZ]*")


class Header(NamedTuple):
    """A line of a CSV file, split by one separator into the names of the columns."""

    line: int  # counted from 0. If the file has no header, the line before its first row
    separator: str
    names: list[str]
    ragged: bool = False  # whether the rows have no one length


def find_header(lines: Sequence[str], separators: Sequence[str], fits: Fits) -> Header | None:
    """The first line with a user field and an item field. Titles and notes may lie above it."""
    return next((each for each in _readings(lines, separators) if fits(each.names)), None)


def spaced_header(lines: Sequence[str], fits: Fits) -> Header | None:
    """The same for columns parted by spaces, where only the row below tells it from a title."""
    rows = [each for each in _readings(lines, [SPACES]) if any(c.strip("-=+") for c in each.names)]
    for each, below in pairwise(rows):
        if fits(each.names) and len(below.names) - len(each.names) in (0, 1):
            return each
    return None


def inherited_header(lines: Sequence[str], carried: Carried) -> Header | None:
    """The header that this path had before, if it now starts with a row of data that fits it."""
    separator, names = carried.headers.get(carried.path, (",", []))
    cells = cells_of(next((line for line in lines if line.strip()), ""), separator)
    if not names or len(cells) != len(names) or not set(cells).isdisjoint({*names} - {""}):
        return None
    return Header(-1, separator, names)


def guess_header(lines: Sequence[str], separators: Sequence[str]) -> Header | None:
    """The line that looks most like a header, for the error that lists its fields."""
    readings = [each for each in _readings(lines, separators) if any(each.names)]
    shapes = Counter((each.separator, len(each.names)) for each in readings)
    return max(
        readings,
        key=lambda each: (
            len(each.names) > 1,
            each.separator != SPACES,
            shapes[each.separator, len(each.names)],
            len(each.names),
            len(list(filter(None, each.names))) * 2 > len(each.names),
        ),
        default=None,
    )


def numbered_header(lines: Sequence[str], separators: Sequence[str]) -> Header | None:
    """The columns of a file with no header, by the separator that cuts its lines most alike."""
    start = 0
    for line in (line.lstrip("\ufeff") for line in lines):
        if declared := _DECLARED.fullmatch(line):
            separators = [declared[1]]
        elif not _NOTE.match(line):
            break
        start += 1
    if not (rows := list(filter(str.strip, lines[start:]))):
        return None
    ranked = []
    for separator in separators:
        widths = Counter(len(cells_of(row, separator)) for row in rows)
        width, count = widths.most_common(1)[0]
        even = count >= 0.8 * len(rows)
        width = width if even else max(widths)
        # Text often has spaces, and seldom tabs.
        common = widths[1] <= len(rows) / 2
        rank = common, separator != SPACES and width > 1, even, separator == "\t", width
        ranked.append((rank, Header(start - 1, separator, numbered(width), not even)))
    return max(ranked, key=lambda each: each[0])[1]


def with_row_names(header: Header, lines: Sequence[str]) -> Header:
    """The header with a first name added, if each row starts with its own name, as R writes it."""
    below = list(filter(str.strip, lines[header.line + 1 :]))
    cells = (cells_of(line, header.separator) for line in below)
    rows = list(takewhile(lambda row: len(row) == len(header.names) + 1, cells))
    if not rows or len(rows) < len(below):
        return header
    firsts = [row[0] for row in rows]
    counted = firsts == numbered(len(rows)) and len(rows) > 2
    quoted = all(line.lstrip("\ufeff")[:1] == '"' for line in [lines[header.line], *below])
    if any(row[-1] for row in rows) and (counted or (quoted and len(set(firsts)) == len(rows))):
        return header._replace(names=["", *header.names])
    return header


def looks_like_data(header: Header, lines: Sequence[str]) -> bool:
    """Say whether the header has numbers or dates, in just the columns where the next row does."""
    below = next(filter(str.strip, lines[header.line + 1 :]), "")
    own, next_ = (
        [bool(_VALUE.fullmatch(cell)) for cell in cells]
        for cells in (header.names, cells_of(below, header.separator))
    )
    counting = header.names in (numbered(len(own)), ["0", *numbered(len(own) - 1)])
    return any(own) and (own == next_ or not below) and not counting


def numbered(count: int) -> list[str]:
    """Return the names that `--no-header` gives to that many columns."""
    return [str(number) for number in range(1, count + 1)]


def _readings(lines: Sequence[str], separators: Sequence[str]) -> Iterator[Header]:
    """Each line as each separator would cut it, the one that gives most cells first."""
    for number, line in enumerate(line.lstrip("\ufeff") for line in lines):
        if declared := _DECLARED.fullmatch(line):
            separators = [declared[1]]
        else:
            line = _LABEL.sub("", line)
            present = [each for each in separators if each in line] or separators[:1]
            cuts = [Header(number, each, cells_of(line, each)) for each in present]
            yield from sorted(cuts, key=lambda each: -len(each.names))
