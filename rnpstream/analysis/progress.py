"""How long work reports its progress."""

from __future__ import annotations

from collections.abc import Callable

# It is called between pieces of work, with the work's name, the pieces done and their total if that
# is known. It may sleep to slow the work down, or raise to end it.
Progress = Callable[[str, int, int | None], object]


def no_progress(work: str, done: int, total: int | None) -> None:
    """The `Progress` that shows nothing."""
