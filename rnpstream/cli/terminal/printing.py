"""This module prints what a command shows once: a progress bar, a table, or timelines.

In a user's timeline, time runs down the page. Each occurrence of the pattern has a lane, which is a
column with a dot at each itemset that the occurrence uses.
"""

from __future__ import annotations

import sys
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from itertools import pairwise
from typing import TYPE_CHECKING

from rich.console import Console
from rich.text import Text

from rnpstream.analysis.options import Progress
from rnpstream.analysis.wording import TextTable
from rnpstream.model.limits import NO_LIMITS, Limits
from rnpstream.model.pattern import Itemsets, item_text, pattern_text
from rnpstream.util.text import counted, printable
from rnpstream.util.times import instant_text, rough_duration_text

if TYPE_CHECKING:
    from rnpstream.engine.sequences import Timeline

_NARROWEST = 30  # characters, of wrapped text

_LANES = 9  # so that one digit heads each
_COLOURS = ("cyan", "magenta", "green", "yellow", "blue")
_ITEMS = 6  # of an itemset, besides those that the pattern uses


class Screen(Console):
    """This console never reads text as markup, and raises BrokenPipeError on a closed pipe."""

    def __init__(self, stderr: bool = False) -> None:
        super().__init__(stderr=stderr, markup=False, emoji=False, highlight=False)

    def on_broken_pipe(self) -> None:
        raise BrokenPipeError


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """Draw the block's progress on stderr, and erase it afterwards."""
    from rich import progress  # a table that goes into a pipe need not wait for this

    display = progress.Progress(
        progress.SpinnerColumn(),
        "{task.description}",
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        console=Screen(stderr=True),
        transient=True,
        redirect_stdout=False,
        refresh_per_second=5,
    )
    current, task = "Reading", display.add_task("Reading", total=None)

    def show(work: str, done: int, total: int | None) -> None:
        nonlocal current, task
        if work != current:
            display.remove_task(task)
            current, task = work, display.add_task(work, total=total)
        display.update(task, completed=done, total=total)

    with display:
        yield show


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


def print_timelines(
    pattern: Itemsets, timelines: Iterable[Timeline], limits: Limits = NO_LIMITS
) -> None:
    screen = Screen()
    if limits:
        screen.print(Text(f"Limits in force: {limits}\n", "bold"))
    for timeline in timelines:
        for line in _lines(pattern, timeline):
            screen.print(line, no_wrap=True, overflow="ellipsis", soft_wrap=not screen.is_terminal)
        screen.print()


def _lines(pattern: Itemsets, timeline: Timeline) -> Iterator[Text]:
    length, lanes = len(timeline.itemsets), timeline.occurrences[:_LANES]
    title = f": {counted(len(timeline.occurrences), 'occurrence')} in {counted(length, 'itemset')}"
    if len(lanes) < len(timeline.occurrences):
        title += f"; the first {_LANES} are drawn"
    yield Text.assemble((f"user {printable(timeline.user)}", "bold"), title)

    used: dict[int, set[str]] = {}
    for occurrence in lanes:
        for position, itemset in zip(occurrence, pattern, strict=True):
            used.setdefault(position, set()).update(itemset)
    margin = len(str(length)) + 2
    yield Text(" " * (margin + 2) + " ".join(str(n + 1) for n in range(len(lanes))), "dim")
    for first, last in _rows(sorted(used), length):
        label = Text.assemble((f"{first if first == last else '⋮':>{margin}}  ", "dim"))
        line = label + _marks(lanes, first)
        if first < last:
            yield line.append(f" {last - first + 1:,} more itemsets", "dim")
            continue
        if timeline.times is not None:
            line.append(f" {instant_text(timeline.times[first - 1])} ", "dim")
        yield line + Text(" ") + _itemset(timeline.itemsets[first - 1], used.get(first, set()))
    if timeline.times is not None and len(pattern) > 1:
        for number, occurrence in enumerate(lanes, 1):
            times = [timeline.times[position - 1] for position in occurrence]
            gaps = ", then ".join(rough_duration_text(b - a) for a, b in pairwise(times))
            yield Text(f"{'':{margin + 2}}time between the steps of {number}: {gaps}", "dim")


def _rows(used: list[int], length: int) -> Iterator[tuple[int, int]]:
    """Yield each row's first and last position. A long stretch of unused itemsets is one row."""
    start = 1
    for position in [*used, length + 1]:
        if position - start > 2:
            yield start, position - 1
            start = position
        yield from ((at, at) for at in range(start, min(position, length) + 1))
        start = position + 1


def _marks(lanes: Sequence[Sequence[int]], position: int) -> Text:
    marks = Text()
    for lane, occurrence in enumerate(lanes):
        passing = occurrence[0] < position < occurrence[-1]
        mark = "●" if position in occurrence else "│" if passing else " "
        marks.append(f"{mark} ", _COLOURS[lane % len(_COLOURS)])
    return marks


def _itemset(items: Sequence[str], used: set[str]) -> Text:
    others = [item for item in items if item not in used]
    shown = sorted(items) if len(others) <= _ITEMS else [*sorted(used), *others[: _ITEMS // 2]]
    parts = [Text.assemble((item_text(item), "bold" if item in used else "dim")) for item in shown]
    if len(shown) < len(items):
        parts.append(Text.assemble((f"+{len(items) - len(shown):,} more", "dim")))
    return Text.assemble(("[", "dim"), Text(" ").join(parts), ("]", "dim"))
