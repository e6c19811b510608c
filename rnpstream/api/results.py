"""What `mine` returns: a list that prints as a table, and turns into a data frame."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from copy import copy
from html import escape
from typing import TYPE_CHECKING, Any, SupportsIndex, overload

from rnpstream.model.pattern import Pattern
from rnpstream.util.text import counted

if TYPE_CHECKING:
    import pandas as pd
    import polars as pl

_HEADINGS = ("support", "users", "repeat_users", "pattern")
_SHOWN_ROWS = 20
_SHOWN_CHARACTERS = 200  # of one pattern


class Patterns(list[Pattern]):
    """A list of `Pattern`, highest support first, that prints as a table. A slice is one too.

    Attributes:
        minsup: The threshold in force, which `top` may have raised.
        skipped: By reason, the rows of a data frame that had no event to give.
        rejected: By cause, the rows of a data frame that could not be read.
    """

    def __init__(self, patterns: Iterable[Pattern] = (), minsup: int = 1) -> None:
        super().__init__(patterns)
        self.minsup = minsup
        self.skipped: Counter[str] = Counter()
        self.rejected: Counter[str] = Counter()

    @overload
    def __getitem__(self, which: SupportsIndex, /) -> Pattern: ...

    @overload
    def __getitem__(self, which: slice, /) -> Patterns: ...

    def __getitem__(self, which: SupportsIndex | slice, /) -> Pattern | Patterns:
        if not isinstance(which, slice):
            return super().__getitem__(which)
        part = Patterns(super().__getitem__(which), self.minsup)
        part.skipped, part.rejected = copy(self.skipped), copy(self.rejected)
        return part

    def to_pandas(self) -> pd.DataFrame:
        """A row for each pattern: its printed form, its itemsets, its length and its counts."""
        import pandas as pd

        kinds = {"pattern": str, "itemsets": object}
        columns = self._columns().items()
        return pd.DataFrame({n: pd.Series(v, dtype=kinds.get(n, "int64")) for n, v in columns})

    def to_polars(self) -> pl.DataFrame:
        """The same table as `to_pandas` gives."""
        import polars as pl

        kinds = {"pattern": pl.String(), "itemsets": pl.List(pl.List(pl.String))}
        columns = self._columns()
        return pl.DataFrame(columns, {name: kinds.get(name, pl.Int64()) for name in columns})

    def __repr__(self) -> str:
        rows = self._shown()
        widths = [max(len(row[at]) for row in rows) for at in range(3)] if self else []
        lines = ["  ".join([*map(str.rjust, row, widths), row[-1]]) for row in rows if self]
        return "\n".join([*lines, self._caption()])

    def _repr_html_(self) -> str:
        headings, *rows = self._shown()
        right, left = 'style="text-align:right"', 'style="text-align:left"'
        head = "".join(f"<th {right}>{heading}</th>" for heading in headings[:-1])
        # Inside <code>, a notebook takes no dollar sign for the start of a formula.
        body = "".join(
            f"<tr>{''.join(f'<td {right}>{count}</td>' for count in counts)}"
            f"<td {left}><code>{escape(pattern)}</code></td></tr>"
            for *counts, pattern in rows
        )
        table = f"<table><thead><tr>{head}<th {left}>pattern</th></tr></thead>{body}</table>"
        return f"<div>{table if self else ''}<p>{escape(self._caption())}</p></div>"

    def _columns(self) -> dict[str, list[Any]]:
        return {
            "pattern": [str(pattern) for pattern in self],
            "itemsets": [list(map(list, pattern.itemsets)) for pattern in self],
            "length": [sum(map(len, pattern.itemsets)) for pattern in self],
            "support": [pattern.support for pattern in self],
            "users": [pattern.users for pattern in self],
            "repeat_users": [pattern.repeat_users for pattern in self],
        }

    def _shown(self) -> list[tuple[str, str, str, str]]:
        """The headings, then the first rows."""
        return [_HEADINGS] + [
            (f"{p.support:,}", f"{p.users:,}", f"{p.repeat_users:,}", _cut(str(p)))
            for p in self[:_SHOWN_ROWS]
        ]

    def _caption(self) -> str:
        caption = f"{counted(len(self), 'pattern')} at minsup {self.minsup:,}"
        if len(self) > _SHOWN_ROWS:
            caption += f"; the first {_SHOWN_ROWS} are shown"
        for verb, counts in ("skipped", self.skipped), ("rejected", self.rejected):
            if counts:
                caption += f"; {counted(counts.total(), 'row')} {verb}"
        return caption


def _cut(text: str) -> str:
    return text if len(text) <= _SHOWN_CHARACTERS else text[: _SHOWN_CHARACTERS - 1] + "…"
