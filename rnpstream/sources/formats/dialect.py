"""Cuts the lines of a CSV file into cells, by RFC 4180 and by the usual departures from it."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable, Iterator

from rnpstream.errors import UsageError

SPACES = " "  # as a separator, it stands for any run of spaces and tabs

_STAND_IN = "\udc00"  # for a separator of several characters; no decoded text has it
_SPELLED = {"tab": "\t", "\\t": "\t", "space": SPACES, "spaces": SPACES, "\\s+": SPACES}
_CODE = re.compile(r"\\(?:x([0-9a-fA-F]{2})|u([0-9a-fA-F]{4})|([0-7]{3}))")
_BACKSLASHED = re.compile(r'\\(["\\])')
_QUOTED = re.compile(r'"[^"]*+(?:""[^"]*+)*+"')
_QUOTED_OR_BLANK = re.compile(rf"((?<!\S){_QUOTED.pattern})|[ \t]++")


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


def cells_of(line: str, separator: str) -> list[str]:
    """Return the cells of one line, trimmed, however its quotes are placed."""
    try:
        return [cell.strip() for cell in next(rows_of([line], separator, strict=False), [])]
    except (csv.Error, ValueError):
        return []


def departing_row(line: str, separator: str, width: int) -> list[str] | None:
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
