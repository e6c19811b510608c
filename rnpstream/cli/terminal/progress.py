"""This module shows the progress of a command that reads its input once."""

from __future__ import annotations

from typing import Self

from rich.progress import BarColumn, Progress, SpinnerColumn, TaskProgressColumn, TimeElapsedColumn

from rnpstream.cli.terminal.screen import Screen


class ProgressLine:
    """A progress bar on stderr that is drawn while it is entered, and erased afterwards."""

    def __init__(self) -> None:
        self._display = Progress(
            SpinnerColumn(),
            "{task.description}",
            BarColumn(),
            TaskProgressColumn(),
            TimeElapsedColumn(),
            console=Screen(stderr=True),
            transient=True,
            redirect_stdout=False,
            refresh_per_second=5,
        )
        self._work = "Reading"
        self._task = self._display.add_task(self._work, total=None)

    def __enter__(self) -> Self:
        self._display.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._display.stop()

    def show(self, work: str, done: int, total: int | None) -> None:
        """Show how far a piece of work has got. Its total is None if that is unknown."""
        if work != self._work:
            self._display.remove_task(self._task)
            self._work, self._task = work, self._display.add_task(work, total=total)
        self._display.update(self._task, completed=done, total=total)
