"""Patterns on stdout: a table for people, and JSON Lines, CSV or SPMF for programs."""

from __future__ import annotations

import csv
import json
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from types import SimpleNamespace
from typing import Literal, TypeVar

import msgspec

from rnpstream.cli.options.command import bundle, given, option
from rnpstream.errors import UsageError
from rnpstream.model import declaration, kinds
from rnpstream.model.pattern import Pattern
from rnpstream.util.text import printable, printable_json

Style = Literal["table", "json", "csv", "spmf"]

T = TypeVar("T")

_CHUNK = 500  # lines a write
# Where a cell may begin, since spreadsheets in some locales split at semicolons, and then what
# starts a formula. An apostrophe is among those, so that the marking can be undone.
_FORMULA = re.compile(r"""(?:^|(?<=[;\t\r\n]))(?=[ "]*[-=+@＝＋－＠'])""")
_JSON_HELP = "JSON Lines, on a terminal too."


@dataclass(frozen=True, slots=True, kw_only=True)
class _Output:
    json: bool = declaration.option(kinds.SWITCH, _JSON_HELP, default=False)
    output_format: Style | None = declaration.option(
        kinds.choice("FORMAT", "table", "json", "csv", "spmf"),
        "One of {choices}. Default: table on a terminal, else json.",
    )

    def style(self) -> Style:
        if given("json") and given("output_format") and self.output_format != "json":
            raise UsageError(f"give either --json or --output-format {self.output_format}")
        if self.json and not given("output_format"):
            return "json"
        return self.output_format or ("table" if sys.stdout.isatty() else "json")


json_option = option("--json", "as_json", is_flag=True, section="Output", help=_JSON_HELP)
style_options = bundle("style", "Output", _Output, _Output.style)


def print_patterns(patterns: Sequence[Pattern], style: Style) -> None:
    if style == "json":
        print_json(patterns)
    elif style == "csv":
        print_csv(
            ["pattern", "support", "users", "repeat_users"],
            ([cell(str(p)), p.support, p.users, p.repeat_users] for p in patterns),
        )
    elif style == "spmf":
        for lines in _chunks(map(_spmf_line, patterns)):
            _write("".join(lines).encode())
    else:
        from rnpstream.cli.terminal.table import print_table

        print_table(patterns)


def print_json(records: Iterable[object]) -> None:
    encoder = msgspec.json.Encoder()
    for chunk in _chunks(records):
        lines = encoder.encode_lines(chunk)
        _write(printable_json(lines) if sys.stdout.isatty() else lines)


def print_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Text from the input must have been through `cell`."""
    # Not lineterminator="\n", under which older Pythons leave a carriage return unquoted.
    line = csv.writer(SimpleNamespace(write=lambda text: text[:-2] + "\n")).writerow
    for lines in _chunks(map(line, chain([header], rows))):
        _write("".join(lines).encode())


def cell(text: str) -> str:
    """Text for a CSV. A spreadsheet shows what follows an apostrophe, and does not run it."""
    if sys.stdout.isatty():
        text = printable(text)
    return text if re.fullmatch("-?[0-9]+", text) else _FORMULA.sub("'", text)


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
    """As UTF-8, whatever the locale."""
    sys.stdout.buffer.write(data)
    sys.stdout.buffer.flush()
