"""The live view shows the daemon's top patterns, its alerts and its progress on a terminal."""

from __future__ import annotations

import sys
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Self

from rich.live import Live

from rnpstream.cli.terminal.scene import MOST_ROWS, TREND, Scene, SceneRow
from rnpstream.cli.terminal.screen import Screen
from rnpstream.daemon.observer import EpochResult, Observer, Status
from rnpstream.model.pattern import Pattern
from rnpstream.model.records import Alert, Epoch
from rnpstream.web.ranking import Ranking

if TYPE_CHECKING:
    from rnpstream.alerts.status import Detection
    from rnpstream.engine.sequences import Sequences

_FOLLOWED = 5 * MOST_ROWS  # so that a pattern has a trend by the time that it comes into view


class LiveView(Observer):
    """An observer that draws while it is entered, and leaves its last picture on the screen.

    The daemon never waits for the drawing: each call only replaces an immutable scene, which a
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
        self.scene = Scene(title, url)
        self._progress = progress
        self._ranking = Ranking()
        self._trends: dict[str, deque[int]] = {}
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
        self._ranking.reset(record.epoch if record else 0, patterns)
        self._trends.clear()
        self.scene = replace(self.scene, record=record, rows=self._rows())

    def committed(self, epoch: EpochResult) -> None:
        self._ranking.fold(epoch.record.epoch, epoch.outcome.changes)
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

    def alerting(self, status: Detection, deliveries: object) -> None:
        self.scene = replace(self.scene, alerts=status)

    def _note_progress(self) -> None:
        done, total = self._progress() if self._progress else (0, None)
        self.scene = replace(self.scene, share=min(1, done / total) if total else None)

    def _rows(self) -> tuple[SceneRow, ...]:
        _, _, top = self._ranking.page(0, _FOLLOWED)
        self._trends = {row.id: self._trends.get(row.id) or deque(maxlen=TREND) for row in top}
        for row in top:
            self._trends[row.id].append(row.support)
        return tuple(
            SceneRow(
                Pattern(r.itemsets, r.support, r.users, r.repeat_users), tuple(self._trends[r.id])
            )
            for r in top[:MOST_ROWS]
        )
