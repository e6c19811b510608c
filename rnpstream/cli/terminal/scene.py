"""This module draws a scene, which is one picture of the live view."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from textwrap import fill
from typing import NamedTuple

from rich.console import Console, ConsoleOptions, Group, RenderableType, RenderResult
from rich.progress_bar import ProgressBar
from rich.table import Column, Table
from rich.text import Text

from rnpstream.alerts.status import Detection, Report
from rnpstream.cli.terminal.table import HEADINGS, drawn
from rnpstream.daemon.observer import RecordCounts
from rnpstream.model.pattern import Pattern
from rnpstream.model.records import Epoch
from rnpstream.util.text import counted, printable

MOST_ROWS = 15
TREND = 8  # epochs

_MOST_ALERTS = 2
_BARS = "▁▂▃▄▅▆▇█"
_WIDEST = 110
_NARROW = 70  # columns, below which the pattern needs the room of the trend


class SceneRow(NamedTuple):
    """One row of the live view: a pattern, and its support in the latest epochs."""

    pattern: Pattern
    trend: tuple[int, ...]  # its support in the latest epochs


@dataclass(frozen=True, slots=True)
class Scene:
    """All that the live view shows at one moment. Rich draws it to fit the terminal.

    It is immutable, so the thread that draws never sees half of an update.
    """

    title: str
    url: str | None = None  # of the dashboard
    record: Epoch | None = None
    counts: RecordCounts = field(default_factory=RecordCounts)
    users: int | None = None
    rows: tuple[SceneRow, ...] = ()
    alerts: Detection | None = None
    waiting_for: str | None = None
    lag: int | None = None
    share: float | None = None  # of the input that is done
    ended: bool = False

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        options = options.update(width=min(options.max_width, _WIDEST), height=None)
        alerts = self._alerts(options.max_width, max(1, options.size.height // 8))
        above, below = Group(*self._heading()), Group(*alerts, *self._footing())
        taken = len(console.render_lines(Group(above, below), options))
        rows = self.rows[: max(3, options.size.height - taken - 2)]
        middle = _table(rows, options.max_width) if rows else Text(self._why_empty(), "dim")
        yield from console.render(Group(above, middle, below), options)

    def _heading(self) -> Iterator[RenderableType]:
        yield Text(printable(self.title), "bold", no_wrap=True, overflow="ellipsis")
        if self.url:
            yield Text.assemble("Dashboard: ", (printable(self.url), "underline"))
        if record := self.record:
            raised = " (raised by --max-patterns)" if record.guarded else ""
            yield _facts(
                record.time and _plain_time(record.time),
                f"epoch {record.epoch:,}",
                self.users is not None and counted(self.users, "user"),
                f"{counted(record.patterns, 'pattern')} at minsup {record.minsup:,}{raised}",
            )
        yield Text()

    def _why_empty(self) -> str:
        return "No pattern to report." if self.record else "No events mined yet."

    def _alerts(self, width: int, lines: int) -> Iterator[RenderableType]:
        """Draw the alerts, with at most `lines` for each summary, since items may be long."""
        if self.alerts is None:
            return
        yield Text()
        firing = self.alerts.firing
        for report in (*firing, *self.alerts.past)[:_MOST_ALERTS]:
            yield _headline(report)
            yield Text(fill(printable(report.summary), width, max_lines=lines, placeholder=" …"))
        if len(firing) > _MOST_ALERTS:
            yield Text(f"and {len(firing) - _MOST_ALERTS:,} more firing", "red")
        if self.alerts.quiet:
            yield Text(printable(self.alerts.quiet), "dim")
        elif not firing and not self.alerts.past:
            yield Text(f"No alerts. Watching {counted(self.alerts.tested, 'pattern')}.", "dim")

    def _footing(self) -> Iterator[RenderableType]:
        yield Text()
        if self.waiting_for and not self.ended:
            yield Text(f"Waiting for {printable(self.waiting_for)}", "yellow")
        counts = self.counts
        facts = _facts(
            counted(counts.records, "record"),
            counts.skipped and f"{counts.skipped:,} skipped",
            counts.rejected and f"{counts.rejected:,} rejected",
            self.lag is not None and f"lag {self.lag:,}",
            not self.ended and "Ctrl-C stops",
        )
        if self.share is None or self.ended:
            yield facts
        else:
            line = Table.grid(padding=(0, 1))
            line.add_row(ProgressBar(1, self.share, width=20), f"{self.share:4.0%} ", facts)
            yield line


def _table(rows: Sequence[SceneRow], width: int) -> Table:
    headings = list(HEADINGS)
    cells: list[list[RenderableType]] = [
        [f"{p.support:,}", f"{p.users:,}", f"{p.repeat_users:,}"] for p, _ in rows
    ]
    if width >= _NARROW:
        headings.append("trend")
        for line, row in zip(cells, rows, strict=True):
            line.append(_trend(row.trend))
    table = Table(
        *(Column(heading, justify="right", no_wrap=True) for heading in headings),
        Column("pattern", no_wrap=True, ratio=1),
        box=None,
        pad_edge=False,
        expand=True,
    )
    for line, row in zip(cells, rows, strict=True):
        table.add_row(*line, drawn(row.pattern.itemsets))
    return table


def _trend(supports: Sequence[int]) -> Text:
    """Draw a sparkline that spans at least half of its peak, so that noise looks flat."""
    high = max(supports)
    low = min(*supports, high // 2)
    bars = "".join(_BARS[(s - low) * (len(_BARS) - 1) // (high - low)] for s in supports)
    growth = supports[-1] / supports[0]
    return Text(bars.rjust(TREND), "yellow" if growth > 1.5 else "blue")


def _headline(report: Report) -> Text:
    if report.status == "firing":
        label, time = Text(" ALERT ", "bold white on red"), report.fired_at
    else:
        label, time = Text(" RESOLVED ", "black on green"), report.resolved_at or ""
    line = Text(" ", no_wrap=True, overflow="ellipsis")
    return line.join([label, Text(_plain_time(time), "dim"), drawn(report.itemsets)])


def _facts(*facts: object) -> Text:
    return Text(
        " · ".join(str(fact) for fact in facts if fact), "dim", no_wrap=True, overflow="ellipsis"
    )


def _plain_time(iso: str) -> str:
    return f"{iso[:10]} {iso[11:19]} UTC"
