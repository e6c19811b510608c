"""This module prints tables."""

from __future__ import annotations

import sys
import textwrap
from functools import cache

from rich.text import Text

from rnpstream.analysis.tables import TextTable
from rnpstream.cli.terminal.screen import Screen
from rnpstream.model.pattern import Itemsets, pattern_text

HEADINGS = ("support", "users", "repeat users")

_NARROWEST = 30  # characters, of wrapped text


def drawn(itemsets: Itemsets) -> Text:
    """Return a pattern's printed form, with the brackets dimmed so that the items stand out."""
    text = Text()
    for itemset in itemsets:
        text.append("[", "dim").append(pattern_text((itemset,))[1:-1], "cyan").append("]", "dim")
    return text


def print_table(table: TextTable, title: str = "") -> None:
    """Print a table. Rich only styles the itemsets, as its own tables are far too slow."""
    if not table.rows:
        return
    screen = Screen()

    @cache
    def styled(itemset: tuple[str, ...]) -> str:
        with screen.capture() as captured:
            screen.print(drawn((itemset,)), end="", soft_wrap=True)
        return captured.get()

    *headings, last = (heading.replace("_", " ") for heading in table.headings)
    columns = zip(headings, *(cells for cells, _ in table.rows), strict=True)
    row = "".join(f"{{:>{max(map(len, column))}}}  " for column in columns).format
    margin = len(row(*headings))
    room = max(screen.width - margin, _NARROWEST)
    if title:
        screen.print(Text(title, "bold underline"), soft_wrap=True)
    screen.print(Text(row(*headings) + last, "bold"), soft_wrap=True)
    for cells, subject in table.rows:
        if not isinstance(subject, str):
            subject = "".join(map(styled, subject))
        elif screen.is_terminal and len(subject) > room:
            subject = f"\n{'':{margin}}".join(textwrap.wrap(subject, room, break_on_hyphens=False))
        sys.stdout.write(f"{row(*cells)}{subject}\n")
    sys.stdout.write("\n" if title else "")
    sys.stdout.flush()
