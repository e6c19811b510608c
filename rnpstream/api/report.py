"""This module defines the library's `report`, which matches the command."""

from __future__ import annotations

import os
from collections.abc import Sequence
from datetime import date
from html import escape
from pathlib import Path
from typing import Any

from rnpstream.analysis.options import Presentation, Progress, Split, no_progress
from rnpstream.api.inputs import INPUT_OPTIONS, FilePath, Input, Loaded, load_keywords
from rnpstream.api.keywords import convert, documenting, naming_keywords
from rnpstream.errors import UsageError
from rnpstream.model.declaration import build, options_of
from rnpstream.reporting.content import Origin, report_html

_OPTIONS = [*options_of(Presentation), *INPUT_OPTIONS]


class HtmlReport(str):
    """This is the text of a report's page, which needs no other file. A notebook shows it."""

    __slots__ = ()

    def save(self, path: FilePath) -> None:
        Path(path).expanduser().write_bytes(self.encode())

    def __repr__(self) -> str:
        return f"<HtmlReport of {len(self):,} characters>"

    def _repr_html_(self) -> str:
        return (
            f'<iframe title="Report" sandbox="allow-scripts" srcdoc="{escape(self)}" '
            'style="width: 100%; height: 800px; border: 0"></iframe>'
        )


@documenting(_OPTIONS)
@naming_keywords()
def report(
    sequences: Input | None = None,
    output: FilePath | None = None,
    *,
    by: str | None = None,
    at: str | date | None = None,
    state: FilePath | None = None,
    **options: Any,
) -> HtmlReport:
    """Make one HTML page of highlights, common paths and loops, and the time between steps.

    Args:
        sequences: Lists, a data frame or paths, as for `mine`.
        output: A file to write the page to.
        by: Also compare the users who have a record such as "type=purchase" with the rest.
        at: Also compare the events from this time on with those before.
        state: A daemon's `--state` folder, in place of `sequences`.
        {options}

    Returns:
        The page, as text.

    Example:
        >>> import rnpstream
        >>> page = rnpstream.report([["cart", "error", "cart"]] * 30, title="Checkout")
        >>> "<h1>Checkout</h1>" in page
        True
    """
    values = convert({"by": by, "at": at, **options}, [*_OPTIONS, *options_of(Split)])
    loaded = load_keywords(sequences, state, values)
    if output is not None:
        check_output(output, loaded.names)
    page = report_of(loaded, build(Split, values), build(Presentation, values))
    if output is not None:
        page.save(output)
    return page


def report_of(
    loaded: Loaded, split: Split, presentation: Presentation, progress: Progress = no_progress
) -> HtmlReport:
    origin = Origin(loaded.names, loaded.reading, loaded.tally, loaded.sequences.retention)
    sides = loaded.sides(split) if split else None
    return HtmlReport(report_html(loaded.dataset, origin, presentation, sides, progress))


def check_output(output: FilePath, inputs: Sequence[str]) -> None:
    """Refuse a place that can't take the page, or where it would destroy an input."""
    path = Path(output).expanduser()
    if path.is_dir():
        raise UsageError(f"--output names the folder {path}: give a file, such as report.html")
    if not path.parent.is_dir():
        raise UsageError(f"can't write {path}: there is no such folder as {path.parent}")
    if path.exists() and any(os.path.exists(each) and path.samefile(each) for each in inputs):
        raise UsageError(f"{path} is an input, which the report would overwrite")
