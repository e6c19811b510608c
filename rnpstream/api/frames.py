"""This module reads data frames. Their columns go through the decoder that reads files."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from rnpstream.api.keywords import with_keywords
from rnpstream.decoding.columns import LEAST_ROWS, Column, Instants, arrow_column
from rnpstream.decoding.decoder import Decoder
from rnpstream.decoding.options import Reading
from rnpstream.decoding.result import DecodedBatch, Tally
from rnpstream.identity.once import counted_events
from rnpstream.model.events import Events


class Frame(Protocol):
    """This is a data frame of pandas or Polars, or an Arrow table."""

    @property
    def columns(self) -> Any: ...


def is_frame(value: object) -> bool:
    return _is(value, "pandas", "DataFrame") or _is_polars(value) or _is(value, "pyarrow", "Table")


def read_frame(
    frame: Any, reading: Reading, tally: Tally, needs_time: str | None
) -> Iterator[Events]:
    """Yield all the events of the frame. The tally counts what became of its rows."""
    if _is_polars(frame):
        frame = frame.lazy().collect()
        columns, convert = _by_name(zip(frame.columns, frame, strict=True)), _polars_column
    elif _is(frame, "pyarrow", "Table"):
        columns = _by_name(zip(frame.column_names, frame.columns, strict=True))
        convert = _arrow_column
    else:
        index = [frame.index.get_level_values(at) for at in range(frame.index.nlevels)]
        levels = [(level.name, level.to_series()) for level in index if level.name is not None]
        columns, convert = _by_name([*frame.items(), *levels]), _pandas_column

    decoder = Decoder(reading, needs_time)
    batches = decoder.columns(list(columns), lambda name: convert(columns[name]), len(frame))
    yield from counted_events(map(_with_keywords, batches), reading, tally)
    if len(frame):  # a frame that a filter has emptied is no mistake
        tally.require_usable(decoder)


def _with_keywords(batch: DecodedBatch) -> DecodedBatch:
    rejected = [replace(each, cause=with_keywords(each.cause)) for each in batch.rejected]
    return replace(batch, rejected=rejected)


def _is(value: object, module: str, name: str) -> bool:
    # If its library has not been imported, the value can't be one of its frames.
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def _is_polars(value: object) -> bool:
    return _is(value, "polars", "DataFrame") or _is(value, "polars", "LazyFrame")


def _by_name(columns: Iterable[tuple[object, Any]]) -> dict[str, Any]:
    named: dict[str, Any] = {}
    for name, column in columns:
        named.setdefault(str(name), column)
    return named


@dataclass(frozen=True, slots=True)
class _InParts(Sequence[Any]):
    """This column is converted a slice at a time, which takes less memory and less time."""

    series: Any
    to_array: Callable[[Any], Any]

    def __len__(self) -> int:
        return len(self.series)

    def __getitem__(self, rows: Any) -> Any:
        return arrow_column(self.to_array(self.series[rows]))


def _arrow_column(series: Any) -> Column:
    return _InParts(series, lambda part: part.combine_chunks())


def _polars_column(series: Any) -> Column:
    kind = series.dtype.base_type().__name__
    if kind.startswith(("String", "Categorical", "Enum", "Int", "UInt")) and "128" not in kind:
        return _InParts(series, lambda part: part.rechunk().to_arrow())
    if kind in ("Datetime", "Date", "Float32", "Float64"):
        values: Column = series.to_numpy()
        return (
            np.asarray(values).view(Instants) if getattr(series.dtype, "time_zone", 0) else values
        )
    return list(series.to_list())


def _pandas_column(series: Any) -> Column:
    import pandas as pd

    dtype = series.dtype
    if isinstance(dtype, pd.ArrowDtype):
        return _arrow_column(series.array.__arrow_array__())
    if isinstance(dtype, pd.CategoricalDtype):
        known = dtype.categories.to_series()
        known = known.convert_dtypes() if known.dtype.kind in "iu" else known  # to allow gaps
        return _pandas_column(pd.Series(known.array.take(series.array.codes, allow_fill=True)))
    if isinstance(dtype, pd.PeriodDtype):
        return _pandas_column(series.dt.start_time)
    if isinstance(dtype, pd.DatetimeTZDtype):
        return np.asarray(series.dt.tz_convert(None)).view(Instants)
    if isinstance(dtype, np.dtype) and _were_integers(series.to_numpy()):
        series = series.astype("Int64")
    if len(series) >= LEAST_ROWS and (array := _in_arrow(series)) is not None:
        return _arrow_column(array)
    dtype = series.dtype
    if dtype.kind == "f" or (isinstance(dtype, np.dtype) and dtype.kind in "iuM"):
        return np.asarray(series)
    return list(series.to_numpy(object, na_value=None).tolist())


def _in_arrow(series: Any) -> Any:
    """Convert a column of texts, integers or 64-bit floats to a chunked array, or return None."""
    import pyarrow as pa

    try:
        if series.dtype.kind in "iu" or series.dtype == np.float64:
            array = pa.array(series, from_pandas=False)
        else:
            array = pa.array(series, pa.large_string()) if series.dtype.kind in "OU" else None
    except (pa.ArrowException, TypeError, ValueError):
        return None
    return pa.chunked_array([array]) if isinstance(array, pa.Array) else array


def _were_integers(values: Any) -> bool:
    """pandas makes floats of a column of integers that has gaps, and 7 would be read as "7.0"."""
    if values.dtype != np.float64 or not (gaps := np.isnan(values)).any():
        return False
    return bool((gaps | ((values == np.floor(values)) & (np.abs(values) < 2**53))).all())
