"""Patterns as a table."""

from __future__ import annotations

from collections.abc import Sequence

from rich.console import Console
from rich.text import Text

from rnpstream.mining.pattern import Itemsets, Pattern, pattern_text

_HEADINGS = ("support", "users", "repeat users")
_CHUNK = 500  # rows a print


class Screen(Console):
    """A console to which text is never markup, and a closed pipe is the caller's business."""

    def __init__(self, stderr: bool = False) -> None:
        super().__init__(stderr=stderr, markup=False, emoji=False, highlight=False)

    def on_broken_pipe(self) -> None:
        raise BrokenPipeError


def drawn(itemsets: Itemsets) -> Text:
    """The printed form, with the brackets dimmed so that the items stand out."""
    text = Text()
    for itemset in itemsets:
        text.append("[", "dim").append(pattern_text((itemset,))[1:-1], "cyan").append("]", "dim")
    return text


def print_table(patterns: Sequence[Pattern]) -> None:
    """Row by row, since Rich's own tables take minutes to lay out a large result."""
    if not patterns:
        return
    screen = Screen()
    widest = len(f"{max(pattern.support for pattern in patterns):,}")
    row = "".join(f"{{:>{max(widest, len(heading))}}}  " for heading in _HEADINGS).format
    screen.print(Text(row(*_HEADINGS) + "pattern", "bold"), soft_wrap=True)
    for start in range(0, len(patterns), _CHUNK):
        rows = (
            Text(row(f"{p.support:,}", f"{p.users:,}", f"{p.repeat_users:,}")) + drawn(p.itemsets)
            for p in patterns[start : start + _CHUNK]
        )
        screen.print(*rows, sep="\n", soft_wrap=True)
