"""Finds a CSV file's header and separator, and cuts its lines into cells.

The header is the first line that has the fields which the options name. Cells follow RFC 4180, or
the usual departures from it.
"""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise, takewhile
from typing import NamedTuple

from rnpstream.decoding.options import Reading
from rnpstream.errors import UsageError
from rnpstream.sources.formats.base import Carried, Evidence, Fits, Sample

_USUAL_SEPARATORS = (",", ";", "\t", "|", "::", "\x01")  # the last is Hive's

_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*\s*', re.IGNORECASE)
_LABEL = re.compile(r"^#fields:?[\t ]", re.IGNORECASE)  # before the names, in Zeek's and IIS's logs
_NOTE = re.compile(r"\s*$|[#%](\s|$)")
_VALUE = re.compile(r"[-+]?[0-9][-+0-9.:/ TZ]*")

SPACES = " "  # as a separator, it stands for any run of spaces and tabs

_STAND_IN = "\udc00"  # for a separator of several characters; no decoded text has it
_SPELLED = {"tab": "\t", "\\t": "\t", "space": SPACES, "spaces": SPACES, "\\s+": SPACES}
_CODE = re.compile(r"\\(?:x([0-9a-fA-F]{2})|u([0-9a-fA-F]{4})|([0-7]{3}))")
_BACKSLASHED = re.compile(r'\\(["\\])')
_QUOTED = re.compile(r'"[^"]*(?:""[^"]*)*"(?!")')  # half of a doubled quote closes nothing
_QUOTED_OR_BLANK = re.compile(rf"((?<!\S){_QUOTED.pattern})|[ \t]+")


class Header(NamedTuple):
    """A line of a CSV file, split by one separator into the names of the columns."""

    line: int  # counted from 0. If the file has no header, the line before its first row
    separator: str
    names: list[str]
    ragged: bool = False  # whether the rows have no one length


def header_evidence(sample: Sample) -> Iterator[Evidence]:
    """Yield how strongly each line suggests that it is the start of a table."""
    lines, fits = sample.lines, sample.fits
    for number, line in enumerate(lines):
        if sample.reading.no_header or sample.reading.delimiter:
            yield Evidence.HEADER if line.strip() else Evidence.NONE
        elif _fitting_header([line], _USUAL_SEPARATORS, fits) or _inherited_header(
            [line], sample.carried
        ):
            yield Evidence.HEADER
        elif " -1" not in line and _spaced_header(lines[number : number + 2], fits):
            yield Evidence.PLAUSIBLE
        else:
            yield Evidence.NONE


def known_layout(
    lines: Sequence[str], reading: Reading, fits: Fits, carried: Carried
) -> Header | None:
    """Return the header, if these lines show it for certain."""
    separators, spaced = _separators_of(reading), reading.delimiter is None
    if reading.no_header:
        return _numbered_header(lines, [*separators, *[SPACES] * spaced])
    if header := _fitting_header(lines, separators, fits) or (
        spaced and _spaced_header(lines, fits)
    ):
        return _with_row_names(header, lines)
    return _inherited_header(lines, carried)


def guessed_layout(lines: Sequence[str], reading: Reading) -> Header | None:
    """Return the likeliest header of a file in which no line has the fields, for the error."""
    separators = _separators_of(reading)
    if reading.delimiter is None and _is_table(lines, [SPACES]):
        separators = [*separators, SPACES]
    candidates = [each for each in _candidates(lines, separators) if any(each.names)]
    shapes = Counter((each.separator, len(each.names)) for each in candidates)
    header = max(
        candidates,
        key=lambda each: (
            len(each.names) > 1,
            each.separator != SPACES,
            shapes[each.separator, len(each.names)],
            len(each.names),
            len(list(filter(None, each.names))) * 2 > len(each.names),
        ),
        default=None,
    )
    return header and _with_row_names(header, lines)


def layout_advice(header: Header, lines: Sequence[str], reading: Reading) -> str:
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


def looks_like_data(header: Header, lines: Sequence[str]) -> bool:
    """Say whether the header has numbers or dates, in just the columns where the next row does."""
    below = next(filter(str.strip, lines[header.line + 1 :]), "")
    own, next_ = (
        [bool(_VALUE.fullmatch(cell)) for cell in cells]
        for cells in (header.names, _cells_of(below, header.separator))
    )
    counting = header.names in (numbered(len(own)), ["0", *numbered(len(own) - 1)])
    return any(own) and (own == next_ or not below) and not counting


def numbered(count: int) -> list[str]:
    """Return the names that `--no-header` gives to that many columns."""
    return [str(number) for number in range(1, count + 1)]


def _separators_of(reading: Reading) -> Sequence[str]:
    """Return the separator that `--delimiter` gives, or else the usual ones."""
    return _USUAL_SEPARATORS if reading.delimiter is None else [parse_delimiter(reading.delimiter)]


def _is_table(lines: Sequence[str], separators: Sequence[str]) -> bool:
    columns = _numbered_header(lines, separators)
    return columns is None or not columns.ragged


def _fitting_header(lines: Sequence[str], separators: Sequence[str], fits: Fits) -> Header | None:
    """Return the first line with the fields. Titles and notes may lie above it."""
    return next((each for each in _candidates(lines, separators) if fits(each.names)), None)


def _spaced_header(lines: Sequence[str], fits: Fits) -> Header | None:
    """Do the same for columns parted by spaces, where only the row below tells it from a title."""
    rows = [
        each for each in _candidates(lines, [SPACES]) if any(c.strip("-=+") for c in each.names)
    ]
    for each, below in pairwise(rows):
        if fits(each.names) and len(below.names) - len(each.names) in (0, 1):
            return each
    return None


def _inherited_header(lines: Sequence[str], carried: Carried) -> Header | None:
    """Return the header that this path had before, if it now starts with data that fits it."""
    separator, names = carried.headers.get(carried.path, (",", []))
    cells = _cells_of(next((line for line in lines if line.strip()), ""), separator)
    if not names or len(cells) != len(names) or not set(cells).isdisjoint({*names} - {""}):
        return None
    return Header(-1, separator, names)


def _numbered_header(lines: Sequence[str], separators: Sequence[str]) -> Header | None:
    """Number the columns, which are cut by the separator that cuts the lines most alike."""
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
        widths = Counter(len(_cells_of(row, separator)) for row in rows)
        width, count = widths.most_common(1)[0]
        even = count >= 0.8 * len(rows)
        width = width if even else max(widths)
        # Text often has spaces, and seldom tabs.
        common = widths[1] <= len(rows) / 2
        rank = common, separator != SPACES and width > 1, even, separator == "\t", width
        ranked.append((rank, Header(start - 1, separator, numbered(width), not even)))
    return max(ranked, key=lambda each: each[0])[1]


def _with_row_names(header: Header, lines: Sequence[str]) -> Header:
    """Add a first name to the header if each row starts with its own name, as R writes it."""
    below = list(filter(str.strip, lines[header.line + 1 :]))
    cells = (_cells_of(line, header.separator) for line in below)
    rows = list(takewhile(lambda row: len(row) == len(header.names) + 1, cells))
    if not rows or len(rows) < len(below):
        return header
    firsts = [row[0] for row in rows]
    counted = firsts == numbered(len(rows)) and len(rows) > 2
    quoted = all(line.lstrip("\ufeff")[:1] == '"' for line in [lines[header.line], *below])
    if any(row[-1] for row in rows) and (counted or (quoted and len(set(firsts)) == len(rows))):
        return header._replace(names=["", *header.names])
    return header


def _candidates(lines: Sequence[str], separators: Sequence[str]) -> Iterator[Header]:
    """Yield each line as each separator would cut it, the one that gives most cells first."""
    for number, line in enumerate(line.lstrip("\ufeff") for line in lines):
        if declared := _DECLARED.fullmatch(line):
            separators = [declared[1]]
        else:
            line = _LABEL.sub("", line)
            present = [each for each in separators if each in line] or separators[:1]
            cuts = [Header(number, each, _cells_of(line, each)) for each in present]
            yield from sorted(cuts, key=lambda each: -len(each.names))


def parse_delimiter(text: str) -> str:
    r"""Return the separator that `--delimiter` spells, as itself or as in `tab` and `\x01`."""
    separator = _SPELLED.get(text.lower(), text)
    if code := _CODE.fullmatch(separator):
        separator = chr(int(code[3], 8) if code[3] else int(code[1] or code[2], 16))
    if not separator or not set(separator).isdisjoint('"\r\n\0' + _STAND_IN):
        raise UsageError(f"--delimiter can't be empty, or hold a quote or a line end: {text!r}")
    return separator


def is_plain(separator: str) -> bool:
    """Say whether it is one character, each of which parts two cells."""
    return len(separator) == 1 and separator != SPACES


def rows_of(texts: Iterable[str], separator: str, strict: bool = True) -> Iterator[list[str]]:
    """Parse lines by the rules, or raise `csv.Error`. Spaces before a quote are allowed."""
    if separator == SPACES:
        return csv.reader(map(_single_spaced, texts), delimiter=SPACES, strict=strict)
    if is_plain(separator):
        return csv.reader(texts, delimiter=separator, skipinitialspace=True, strict=strict)
    rows = rows_of((text.replace(separator, _STAND_IN) for text in texts), _STAND_IN, strict)
    return ([cell.replace(_STAND_IN, separator) for cell in row] for row in rows)


def _cells_of(line: str, separator: str) -> list[str]:
    """Return the cells of one line, trimmed, however its quotes are placed."""
    try:
        return [cell.strip() for cell in next(rows_of([line], separator, strict=False), [])]
    except (csv.Error, ValueError):
        return []


def nonstandard_row(line: str, separator: str, width: int) -> list[str] | None:
    """Return a line's `width` cells by the first departure from the rules that gives that many."""
    line = line.rstrip("\r\n")
    if '\\"' in line:  # as Spark, MySQL and PHP write a quote
        doubled = _BACKSLASHED.sub(lambda match: '""' if match[1] == '"' else "\\", line)
        if len(row := _first(rows_of([doubled], separator))) == width:
            return row
    if separator == SPACES:  # with empty cells, so that each space counts
        row = _first(csv.reader([line], delimiter=SPACES, strict=True))
        return row if len(row) == width else None
    return unquoted_row(line, separator, width)


def unquoted_row(line: str, separator: str, width: int) -> list[str] | None:
    """Return a line's `width` cells with its stray quotes as text, if its separator needs none."""
    cells = line.rstrip("\r\n").split(separator)
    if len(cells) != width or (separator != "\t" and len(separator) == 1):
        return None
    return [c[1:-1].replace('""', '"') if _QUOTED.fullmatch(c) else c for c in cells]


def _first(rows: Iterator[list[str]]) -> list[str]:
    try:
        return next(rows, [])
    except csv.Error:
        return []


def _single_spaced(line: str) -> str:
    return _QUOTED_OR_BLANK.sub(lambda match: match[1] or " ", line.strip(" \t\r\n")) + "\n"
