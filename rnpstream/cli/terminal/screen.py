"""This module defines the console that all drawings go to."""

from rich.console import Console


class Screen(Console):
    """A console that never reads text as markup, and raises BrokenPipeError on a closed pipe."""

    def __init__(self, stderr: bool = False) -> None:
        super().__init__(stderr=stderr, markup=False, emoji=False, highlight=False)

    def on_broken_pipe(self) -> None:
        raise BrokenPipeError
