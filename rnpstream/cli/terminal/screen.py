"""The console that all drawings go to."""

from rich.console import Console


class Screen(Console):
    """A console to which text is never markup, and a closed pipe is the caller's business."""

    def __init__(self, stderr: bool = False) -> None:
        super().__init__(stderr=stderr, markup=False, emoji=False, highlight=False)

    def on_broken_pipe(self) -> None:
        raise BrokenPipeError
