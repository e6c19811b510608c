"""This module prints patterns as a table."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from functools import cache

from rich.text import Text

from rnpstream.cli.terminal.screen import Screen
from rnpstream.model.pattern import Itemsets, Pattern, pattern_text

HEADINGS = ("support", "users", "repeat users")


def drawn(itemsets: Itemsets) -> Text:
    """Return a pattern's printed form, with the brackets dimmed so that the items stand out."""
    text = Text()
    for itemset in itemsets:
        text.append("[", "dim").append(pattern_text((itemset,))[1:-1], "cyan").append("]", "dim")
    return text


def print_table(patterns: Sequence[Pattern]) -> None:
    """Print the patterns. Rich only styles the itemsets, as its own tables are far too slow."""
    if not patterns:
        return
    screen = Screen()

    @cache
    def styled(itemset: tuple[str, ...]) -> str:
        with screen.capture() as captured:
            screen.print(drawn((itemset,)), end="", soft_wrap=True)
        return captured.get()

    widest = len(f"{max(pattern.support for pattern in patterns):,}")
    row = "".join(f"{{:>{max(widest, len(heading))}}}  " for heading in HEADINGS).format
    screen.print(Text(row(*HEADINGS) + "pattern", "bold"), soft_wrap=True)
    for pattern in patterns:
        counts = f"{pattern.support:,}", f"{pattern.users:,}", f"{pattern.repeat_users:,}"
        sys.stdout.write(f"{row(*counts)}{''.join(map(styled, pattern.itemsets))}\n")
    sys.stdout.flush()
