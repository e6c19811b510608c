"""The daemon on a terminal: its top patterns as they change, its alerts and its progress."""

from __future__ import annotations

import sys
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import islice
from typing import TYPE_CHECKING, Self

from rich.live import Live
from sortedcontainers import SortedKeyList

from rnpstream.cli.terminal.scene import MOST_ROWS, TREND, Row, Scene
from rnpstream.cli.terminal.table import Screen
from rnpstream.mining.pattern import Itemsets, Pattern
from rnpstream.observer import Committed, Observer, Status
from rnpstream.records import Alert, Epoch

if TYPE_CHECKING:
    from rnpstream.alerts import status as detection
    from rnpstream.engine.sequences import Sequences

_FOLLOWED = 5 * MOST_ROWS  # so that a pattern has a trend by the time that it comes into view


class LiveView(Observer):
    """Draws while it is entered, and leaves its last picture behind.

    Each call only swaps in a new immutable scene, which a thread of Rich's draws.
    `progress` gives how much of the input is done, and of how much if that is known.
    """

    def __init__(
        self,
        title: str,
        progress: Callable[[], tuple[int, int | None]] | None = None,
        stderr: bool = False,
    ) -> None:
        self.scene = Scene(title)
        self._progress = progress
        self._patterns: dict[Itemsets, Pattern] = {}
        self._ranking = SortedKeyList[Pattern, tuple[int, Itemsets]](key=_rank)
        self._trends: dict[Itemsets, deque[int]] = {}
        self._live = Live(
            console=Screen(stderr),
            get_renderable=lambda: self.scene,
            refresh_per_second=5,
            redirect_stdout=False,
            redirect_stderr=sys.stderr.isatty(),  # log lines then scroll by above the picture
        )

    def __enter__(self) -> Self:
        self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.scene = replace(self.scene, ended=True)
        self._live.stop()

    def restored(
        self, patterns: Sequence[Pattern], record: Epoch | None, alerts: Sequence[Alert]
    ) -> None:
        self._patterns = {pattern.itemsets: pattern for pattern in patterns}
        self._ranking.clear()
        self._ranking.update(patterns)
        self._trends.clear()
        self.scene = replace(self.scene, record=record, rows=self._rows())

    def committed(self, epoch: Committed) -> None:
        for change in epoch.outcome.changes:
            if old := self._patterns.pop(change.itemsets, None):
                self._ranking.remove(old)
            if change.type != "removed":
                counts = change.support or 0, change.users or 0, change.repeat_users or 0
                new = self._patterns[change.itemsets] = Pattern(change.itemsets, *counts)
                self._ranking.add(new)
        users = sum(shard.users for shard in epoch.outcome.shards)
        self.scene = replace(
            self.scene, record=epoch.record, counts=epoch.counts, users=users, rows=self._rows()
        )
        self._note_progress()

    def turned(self, status: Status, sequences: Sequences | None) -> None:
        lag = sum(status.lag.values()) if status.lag else None
        self.scene = replace(
            self.scene, waiting_for=status.waiting_for, counts=status.counts, lag=lag
        )
        self._note_progress()

    def alerting(self, status: detection.Status, deliveries: object) -> None:
        self.scene = replace(self.scene, alerts=status)

    def _note_progress(self) -> None:
        done, total = self._progress() if self._progress else (0, None)
        self.scene = replace(self.scene, share=min(1, done / total) if total else None)

    def _rows(self) -> tuple[Row, ...]:
        top = list(islice(self._ranking, _FOLLOWED))
        self._trends = {
            pattern.itemsets: self._trends.get(pattern.itemsets) or deque(maxlen=TREND)
            for pattern in top
        }
        for pattern in top:
            self._trends[pattern.itemsets].append(pattern.support)
        return tuple(Row(p, tuple(self._trends[p.itemsets])) for p in top[:MOST_ROWS])


def _rank(pattern: Pattern) -> tuple[int, Itemsets]:
    return -pattern.support, pattern.itemsets
