"""Groups texts by their shape, so that those of one shape are read together as a matrix."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rnpstream.decoding.spellings import LONGEST_SPELLING, TO_SHAPE, Digits
from rnpstream.model.texts import Texts, picked, utf8_of
from rnpstream.util.arrays import Bools, Ints

Shapes = Iterator[tuple[bytes, slice | Ints, Digits]]

_COMMON_SHAPES = 12


def by_shape(texts: Sequence[str]) -> Shapes:
    """Each shape among the texts, the texts that have it, and their bytes as a matrix."""
    return _of_bytes(texts) if isinstance(texts, Texts) else _of_strings(texts)


def _of_bytes(texts: Texts) -> Shapes:
    """The common shapes are taken out one after another, and the rest become Python strings."""
    data, starts, ends = utf8_of(texts)
    rows, sizes = np.arange(len(starts)), ends - starts
    for _ in range(_COMMON_SHAPES):
        if not len(rows):
            return
        middle = rows[len(rows) // 2]
        shape = data[starts[middle] : ends[middle]].tobytes().translate(TO_SHAPE)
        if len(shape) >= LONGEST_SPELLING:
            break
        alike = np.flatnonzero((sizes if len(rows) == len(sizes) else sizes[rows]) == len(shape))
        if len(alike) == len(starts):
            digits = data[starts[0] : ends[-1]].reshape(len(starts), len(shape))
        else:
            digits = sliding_window_view(data, len(shape))[starts[rows[alike]]]
        fits = _fitting(digits, shape)
        if len(alike) == len(starts) and fits.all():
            yield shape.replace(b"\n", b" "), slice(None), digits
            return
        yield shape.replace(b"\n", b" "), rows[alike[fits]], digits if fits.all() else digits[fits]
        rows = np.delete(rows, alike[fits])
    for shape, which, digits in _of_strings(picked(texts, rows)) if len(rows) else ():
        yield shape, rows[which], digits


def _fitting(digits: Digits, shape: bytes) -> Bools:
    """Which rows have the shape. NumPy is far quicker on flat arrays than along short rows."""
    ranges = bytes(9 * (byte == ord("0")) for byte in shape)
    least, most = (np.frombuffer(row * len(digits), np.uint8) for row in (shape, ranges))
    fits = np.ones(len(digits), np.bool_)
    fits[np.flatnonzero(digits.ravel() - least > most) // max(1, len(shape))] = False
    return fits


def _of_strings(texts: Sequence[str]) -> Shapes:
    joined = "\n".join([*texts, ""]).encode(errors="replace")
    shapes = joined.translate(TO_SHAPE)
    width = shapes.find(b"\n") + 1
    alike = width * len(texts) == len(shapes) and shapes == shapes[:width] * len(texts)
    if alike and 0 < width <= LONGEST_SPELLING:
        yield shapes[: width - 1], slice(None), np.frombuffer(joined, np.uint8).reshape(-1, width)
        return
    each = shapes.split(b"\n")[:-1]
    if len(each) != len(texts):
        yield from _of_strings([text.replace("\n", " ") for text in texts])
        return
    numbers = {shape: number for number, shape in enumerate(dict.fromkeys(each))}
    which = np.fromiter(map(numbers.__getitem__, each), np.int64, len(each))
    data = np.frombuffer(joined, np.uint8)
    starts = np.append(0, np.flatnonzero(data == ord("\n"))[:-1] + 1)
    groups = np.split(np.argsort(which, kind="stable"), np.bincount(which).cumsum())
    for shape, rows in zip(numbers, groups, strict=False):
        shape = shape if len(shape) < LONGEST_SPELLING else b"?"
        yield shape, rows, data[starts[rows, None] + np.arange(len(shape))]
