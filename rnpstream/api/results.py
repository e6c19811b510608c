"""This module defines the library's results: lists that print as tables and become frames."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from copy import copy
from html import escape
from typing import TYPE_CHECKING, Any, Self, SupportsIndex, TypeVar, overload

from rnpstream.analysis.records import PatternStats
from rnpstream.analysis.wording import Record, flat_columns, text_table
from rnpstream.model.pattern import Pattern, pattern_text
from rnpstream.util.text import counted

if TYPE_CHECKING:
    import pandas as pd
    import polars as pl

Row = TypeVar("Row", bound=Record)

_SHOWN_ROWS = 20
_SHOWN_CHARACTERS = 200  # of one pattern

# The types of a frame's columns. All others hold whole numbers.
_TEXTS = ("pattern", "kind", "caveat", "sentence", "user")
_FLOATS = ("confidence", "expected", "lift", "ratio", "p", "waited_seconds", "usual_seconds")
_TABLES = {"itemsets": str, "gaps": float, "occurrences": int, "times": str}  # lists of lists


class Results(list[Row]):
    """This list of records prints as a table and converts to a data frame. A slice does too.

    Attributes:
        summary: What the whole result says, in a sentence or two.
        skipped: By reason, the records of the input that had no event to give.
        rejected: By cause, the records of the input that could not be read.
    """

    # Also what an instance has that was pickled before these existed.
    summary = ""
    _kind: type[Record] = Pattern
    _side_users = (1, 1)

    def __init__(
        self,
        rows: Iterable[Row] = (),
        kind: type[Record] = Pattern,
        summary: str = "",
        side_users: tuple[int, int] = (1, 1),
    ) -> None:
        super().__init__(rows)
        self.summary, self._kind, self._side_users = summary, kind, side_users
        self.skipped: Counter[str] = Counter()
        self.rejected: Counter[str] = Counter()

    @overload
    def __getitem__(self, which: SupportsIndex, /) -> Row: ...

    @overload
    def __getitem__(self, which: slice, /) -> Self: ...

    def __getitem__(self, which: SupportsIndex | slice, /) -> Row | Self:
        if not isinstance(which, slice):
            return super().__getitem__(which)
        part = type(self)(super().__getitem__(which))
        vars(part).update({name: copy(value) for name, value in vars(self).items()})
        return part

    def to_pandas(self) -> pd.DataFrame:
        """Return a row for each record.

        A pattern gives its printed form, its itemsets and its length.
        """
        import pandas as pd

        def series(name: str, values: list[Any]) -> pd.Series:
            if name == "since":
                times = pd.to_datetime(pd.Series(values, dtype=object), utc=True, format="ISO8601")
                return times.dt.as_unit("ns")
            kind = str if name in _TEXTS else float if name in _FLOATS else "int64"
            return pd.Series(values, dtype=object if name in (*_TABLES, "caveat") else kind)

        return pd.DataFrame({name: series(name, values) for name, values in self._columns()})

    def to_polars(self) -> pl.DataFrame:
        """Return the same table as `to_pandas` gives."""
        import polars as pl

        def series(name: str, values: list[Any]) -> pl.Series:
            if name == "since":
                texts = pl.Series(name, values, pl.String)
                return texts.str.to_datetime("%+", time_unit="ns", time_zone="UTC")
            if name in _TABLES:
                return pl.Series(name, values, pl.List(pl.List(_TABLES[name])), strict=False)
            kind = pl.String if name in _TEXTS else pl.Float64 if name in _FLOATS else pl.Int64
            return pl.Series(name, values, kind, strict=False)

        return pl.DataFrame([series(name, values) for name, values in self._columns()])

    def __repr__(self) -> str:
        rows = self._shown() if self else []
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)][:-1]
        lines = ["  ".join([*map(str.rjust, row, widths), row[-1]]) for row in rows]
        return "\n".join([*lines, self._caption()])

    def _repr_html_(self) -> str:
        headings, *rows = self._shown()
        right, left = 'style="text-align:right"', 'style="text-align:left"'
        head = "".join(f"<th {right}>{heading}</th>" for heading in headings[:-1])
        body = "".join(
            f"<tr>{''.join(f'<td {right}>{_html(cell)}</td>' for cell in cells)}"
            f"<td {left}><code>{escape(subject)}</code></td></tr>"
            for *cells, subject in rows
        )
        table = f"<table><thead><tr>{head}<th {left}>{headings[-1]}</th></tr></thead>{body}</table>"
        return f"<div>{table if self else ''}<p>{_html(self._caption())}</p></div>"

    def _columns(self) -> Iterable[tuple[str, list[Any]]]:
        for name, get in flat_columns(self._kind).items():
            values = list(map(get, self))
            yield name, _as_lists(values) if name in _TABLES else values
            if name == "pattern":
                itemsets = [getattr(row, "itemsets", ()) for row in self]
                yield "itemsets", _as_lists(itemsets)
                yield "length", [sum(map(len, pattern)) for pattern in itemsets]

    def _shown(self) -> list[tuple[str, ...]]:
        """Return the headings, then the first rows."""
        headings, rows = text_table(self._kind, self[:_SHOWN_ROWS], self._side_users)
        return [headings] + [
            (*cells, subject if isinstance(subject, str) else _cut(pattern_text(subject)))
            for cells, subject in rows
        ]

    def _caption(self) -> str:
        shown = f" The first {_SHOWN_ROWS} rows of {len(self):,} are shown."
        return self.summary + shown * (len(self) > _SHOWN_ROWS)


class Patterns(Results[Pattern]):
    """These are the `Results` of mining, highest support first unless they were sorted.

    Attributes:
        minsup: The threshold in force, which `top` may have raised.
    """

    def __init__(
        self, patterns: Iterable[Pattern] = (), minsup: int = 1, *, stats: bool = False
    ) -> None:
        super().__init__(patterns, PatternStats if stats else Pattern)
        self.minsup = minsup

    def _caption(self) -> str:
        caption = f"{counted(len(self), 'pattern')} at minsup {self.minsup:,}"
        if len(self) > _SHOWN_ROWS:
            caption += f"; the first {_SHOWN_ROWS} are shown"
        for verb, counts in ("skipped", self.skipped), ("rejected", self.rejected):
            if counts:
                caption += f"; {counted(counts.total(), 'row')} {verb}"
        return caption


def _as_lists(values: list[Any]) -> list[Any]:
    return [None if value is None else list(map(list, value)) for value in values]


def _html(text: str) -> str:
    """Inside <code>, a notebook takes no dollar sign for the start of a formula."""
    return f"<code>{escape(text)}</code>" if "$" in text or "\\" in text else escape(text)


def _cut(text: str) -> str:
    return text if len(text) <= _SHOWN_CHARACTERS else text[: _SHOWN_CHARACTERS - 1] + "…"
