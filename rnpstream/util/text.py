"""This module makes text, some of it from the input, fit for people, terminals and spreadsheets."""

from __future__ import annotations

import codecs
import csv
import json
import re
from collections.abc import Iterable
from types import SimpleNamespace

from rnpstream.errors import UsageError

# Where a cell may begin, since spreadsheets in some locales split at semicolons, and then what
# starts a formula. An apostrophe is among those, so that the marking can be undone.
_FORMULA = re.compile(r"""(?:^|(?<=[;\t\r\n]))(?=[ "]*[-=+@＝＋－＠'])""")


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"


def printable(text: str) -> str:
    """The text with line ends, terminal escapes and other unseen characters spelled out."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def printable_json(lines: bytes) -> bytes:
    """The same JSON Lines for a terminal, which obeys some characters that JSON leaves bare."""
    safe = (c if c.isprintable() or c == "\n" else json.dumps(c)[1:-1] for c in lines.decode())
    return "".join(safe).encode()


def is_unicode(text: str) -> bool:
    """Whether it is free of lone surrogates, which no output could hold."""
    try:
        return text.isascii() or bool(text.encode())
    except UnicodeEncodeError:
        return False


def parse_encoding(name: str) -> str:
    """Python's own name for an encoding in which files can be read."""
    try:
        "a".encode(name)  # unlike lookup() alone, refuses codecs that are not for text
        b"\xff".decode(name, "backslashreplace")
        return codecs.lookup(name).name.removesuffix("-sig")
    except (LookupError, ValueError):
        raise UsageError(f"{name!r} is not an --encoding such as utf-8 or cp1252") from None


def spreadsheet_text(text: str) -> str:
    """Put an apostrophe before whatever a spreadsheet would take for a formula."""
    return text if re.fullmatch("-?[0-9]+", text) else _FORMULA.sub("'", text)


def csv_line(cells: Iterable[object]) -> str:
    """Return one line of CSV. Text from the input must have been through `spreadsheet_text`."""
    # Not lineterminator="\n", under which older Pythons leave a carriage return unquoted.
    line: str = csv.writer(SimpleNamespace(write=lambda text: text[:-2] + "\n")).writerow(cells)
    return line
