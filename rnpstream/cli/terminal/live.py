"""This module shows the daemon's top patterns, its alerts and its progress on a terminal."""

from __future__ import annotations

import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from textwrap import fill
from typing import TYPE_CHECKING, NamedTuple, Self

from rich.console import Console, ConsoleOptions, Group, RenderableType, RenderResult
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Column, Table
from rich.text import Text

from rnpstream.alerts.status import Detection, Report
from rnpstream.cli.terminal.printing import Screen, drawn
from rnpstream.daemon.observers import EpochResult, Observer, RecordCounts, Status
from rnpstream.model.pattern import Pattern
from rnpstream.model.records import Alert, Epoch
from rnpstream.util.text import counted, printable
from rnpstream.web.ranking import Ranking

if TYPE_CHECKING:
    from rnpstream.engine.sequences import Sequences


_MOST_ROWS = 15
_FOLLOWED = 5 * _MOST_ROWS  # so that a pattern has a trend by the time that it comes into view
_TREND = 8  # epochs
_MOST_ALERTS = 2
_BARS = "▁▂▃▄▅▆▇█"
_WIDEST = 110
_NARROW = 70  # columns, below which the pattern needs the room of the trend


class LiveView(Observer):
    """This observer draws while it is entered, and leaves its last picture on the screen.

    The daemon never waits for the drawing: each call only replaces an immutable picture, which a
    thread of Rich's draws. `progress` returns how much of the input is done, and the total if that
    is known.
    """

    def __init__(
        self,
        title: str,
        progress: Callable[[], tuple[int, int | None]] | None = None,
        stderr: bool = False,
        url: str | None = None,
    ) -> None:
        self.picture = _Picture(title, url)
        self._progress = progress
        self._ranking = Ranking()
        self._trends: dict[str, deque[int]] = {}
        self._live = Live(
            console=Screen(stderr),
            get_renderable=lambda: self.picture,
            refresh_per_second=5,
            redirect_stdout=False,
            redirect_stderr=sys.stderr.isatty(),  # log lines then scroll by above the picture
        )

    def __enter__(self) -> Self:
        self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.picture = replace(self.picture, ended=True)
        self._live.stop()

    def restored(
        self, patterns: Sequence[Pattern], record: Epoch | None, alerts: Sequence[Alert]
    ) -> None:
        self._ranking.reset(record.epoch if record else 0, patterns)
        self._trends.clear()
        self.picture = replace(self.picture, record=record, rows=self._rows())

    def committed(self, epoch: EpochResult) -> None:
        self._ranking.fold(epoch.record.epoch, epoch.outcome.changes)
        users = sum(shard.users for shard in epoch.outcome.shards)
        self.picture = replace(
            self.picture, record=epoch.record, counts=epoch.counts, users=users, rows=self._rows()
        )
        self._note_progress()

    def turned(self, status: Status, sequences: Sequences | None) -> None:
        lag = sum(status.lag.values()) if status.lag else None
        self.picture = replace(
            self.picture, waiting_for=status.waiting_for, counts=status.counts, lag=lag
        )
        self._note_progress()

    def alerting(self, status: Detection, deliveries: object) -> None:
        self.picture = replace(self.picture, alerts=status)

    def _note_progress(self) -> None:
        done, total = self._progress() if self._progress else (0, None)
        self.picture = replace(self.picture, share=min(1, done / total) if total else None)

    def _rows(self) -> tuple[_Row, ...]:
        _, _, top = self._ranking.page(0, _FOLLOWED)
        self._trends = {row.id: self._trends.get(row.id) or deque(maxlen=_TREND) for row in top}
        for row in top:
            self._trends[row.id].append(row.support)
        return tuple(
            _Row(Pattern(r.itemsets, r.support, r.users, r.repeat_users), tuple(self._trends[r.id]))
            for r in top[:_MOST_ROWS]
        )


class _Row(NamedTuple):
    pattern: Pattern
    trend: tuple[int, ...]  # its support in the latest epochs


@dataclass(frozen=True, slots=True)
class _Picture:
    """This is all that the live view shows at one moment. Rich draws it to fit the terminal.

    It is immutable, so the thread that draws never sees half of an update.
    """

    title: str
    url: str | None = None  # of the dashboard
    record: Epoch | None = None
    counts: RecordCounts = field(default_factory=RecordCounts)
    users: int | None = None
    rows: tuple[_Row, ...] = ()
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
        resends = f" ({counted(counts.duplicates, 'duplicate')})" if counts.duplicates else ""
        facts = _facts(
            counted(counts.records, "record"),
            counts.skipped and f"{counts.skipped:,} skipped{resends}",
            counts.links and f"{counted(counts.links, 'anonymous id')} linked",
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


def _table(rows: Sequence[_Row], width: int) -> Table:
    headings = ["support", "users", "repeat users"]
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
    return Text(bars.rjust(_TREND), "yellow" if growth > 1.5 else "blue")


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
