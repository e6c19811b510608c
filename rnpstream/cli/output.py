"""This module prints records: as a table for people, or as JSON Lines, CSV or SPMF."""

from __future__ import annotations

import json
import logging
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain, islice
from typing import Literal, TypeVar, get_args

import msgspec

from rnpstream.analysis.options import Progress, no_progress
from rnpstream.analysis.records import PatternStats
from rnpstream.analysis.wording import Record, flat_columns, text_table
from rnpstream.cli.flags import given, option, option_group
from rnpstream.errors import UsageError
from rnpstream.model import declaration, kinds
from rnpstream.model.pattern import Pattern
from rnpstream.util.text import csv_line, printable, printable_json, spreadsheet_text

Style = Literal["table", "json", "csv", "spmf"]

T = TypeVar("T")

SCREENFUL = 20  # rows

_CHUNK = 500  # lines a write
_JSON_HELP = "JSON Lines, on a terminal too."


@dataclass(frozen=True, slots=True, kw_only=True)
class _Output:
    json: bool = declaration.option(kinds.SWITCH, _JSON_HELP, default=False)
    output_format: Style | None = declaration.option(
        kinds.choice("FORMAT", *get_args(Style)),
        "One of {choices}. Default: table on a terminal, else json.",
    )

    def style(self) -> Style:
        if given("json") and given("output_format") and self.output_format != "json":
            raise UsageError(f"give either --json or --output-format {self.output_format}")
        if self.json and not given("output_format"):
            return "json"
        return self.output_format or ("table" if sys.stdout.isatty() else "json")


json_option = option("--json", "as_json", is_flag=True, section="Output", help=_JSON_HELP)
style_options = option_group("style", "Output", _Output, _Output.style)


def default_limit(style: Style) -> int | None:
    """Return how many rows to print of a list whose first rows would otherwise scroll away."""
    return SCREENFUL if style == "table" and sys.stdout.isatty() else None


def refuse_spmf(style: Style, what: str) -> None:
    if style == "spmf":
        raise UsageError(f"SPMF has no place for {what}: use --output-format table, json or csv")


def print_patterns(patterns: Sequence[Pattern], style: Style, stats: bool = False) -> None:
    if style == "spmf":
        for lines in _chunks(map(_spmf_line, patterns)):
            _write("".join(lines).encode())
    else:
        print_records(PatternStats if stats else Pattern, patterns, style)


def print_records(kind: type[Record], records: Sequence[Record], style: Style) -> None:
    if style == "json":
        print_json(records)
    elif style == "csv":
        columns = flat_columns(kind)
        print_csv(list(columns), ([_flat(get(r)) for get in columns.values()] for r in records))
    else:
        from rnpstream.cli.terminal.printing import print_table

        print_table(text_table(kind, records))


def print_json(records: Iterable[object]) -> None:
    encoder = msgspec.json.Encoder()
    for chunk in _chunks(records):
        lines = encoder.encode_lines(chunk)
        _write(printable_json(lines) if sys.stdout.isatty() else lines)


def print_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Text from the input must have been through `cell`."""
    for lines in _chunks(map(csv_line, chain([header], rows))):
        _write("".join(lines).encode())


def cell(text: str) -> str:
    """Return text for a CSV, which neither a spreadsheet nor a terminal will obey."""
    return spreadsheet_text(printable(text) if sys.stdout.isatty() else text)


def _flat(value: object) -> object:
    if isinstance(value, tuple):
        return msgspec.json.encode(value).decode()
    return cell(value) if isinstance(value, str) else value


def _spmf_line(pattern: Pattern) -> str:
    itemsets = (" ".join(map(_spmf_item, itemset)) for itemset in pattern.itemsets)
    return f"{' -1 '.join(itemsets)} -1 #SUP: {pattern.support}\n"


def _spmf_item(item: str) -> str:
    """SPMF has no quoting of its own, so an item that would break the line is a JSON string."""
    if item.isprintable() and " " not in item and item not in ("-1", "-2") and item[0] not in '"#':
        return item
    return json.dumps(item, ensure_ascii=not item.isprintable())


def _chunks(values: Iterable[T]) -> Iterator[list[T]]:
    rest = iter(values)
    while chunk := list(islice(rest, _CHUNK)):
        yield chunk


def _write(data: bytes) -> None:
    """Write past the text layer, so that the output is UTF-8 whatever the locale."""
    sys.stdout.buffer.write(data)
    sys.stdout.buffer.flush()


@contextmanager
def progress_shown() -> Iterator[Progress]:
    """Show the progress of the block on stderr, if that is a terminal."""
    if sys.stderr.isatty() and logging.getLogger("rnpstream").isEnabledFor(logging.INFO):
        from rnpstream.cli.terminal.printing import progress_bar

        with progress_bar() as progress:
            yield progress
    else:
        yield no_progress
