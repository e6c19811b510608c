"""CSC on 64 short sequences at once, each in a byte lane of a vector.

The vector is a Numba type, defined first, which LLVM maps to the vector registers of any CPU. Loops
over arrays of bytes get vectorised too, but keep their running values in memory.

A plane stands for 64 lists of positions: its row r has a 1 in the lanes whose list holds r. All
planes lie in one buffer and go by their offset; the one at offset 0 is empty. Below its last
row a plane has a summary, which is not 0 in the lanes that have the item in their tail, or the
pattern anywhere.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, register_model

from rnpstream.mining.compiled import address, inlined, kernel, lean_kernel, operation, prefetch
from rnpstream.mining.database import Database
from rnpstream.mining.parallel import take
from rnpstream.mining.tree import Walk
from rnpstream.model.counts import COLUMNS, REPEAT_USERS, SUPPORT, USERS
from rnpstream.util.arrays import Bytes, Ints

LANES = 64

_BYTES = ir.VectorType(ir.IntType(8), LANES)
_WIDE = ir.VectorType(ir.IntType(32), LANES)

FULL = 255  # the most that a lane can count


class _Vector(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="rnpstream.Vector")


@register_model(_Vector)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _BYTES)


_VECTOR = _Vector()
_BUFFER = types.uint8[::1]


def _row(builder: Any, buffer: Any, offset: Any) -> Any:
    return builder.bitcast(address(builder, buffer, offset), _BYTES.as_pointer())


def _splat(builder: Any, value: Any) -> Any:
    first = builder.insert_element(_BYTES(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _WIDE(None))


@operation(_VECTOR(_BUFFER, types.int64))
def load(builder: Any, buffer: Any, offset: Any) -> Any:
    return builder.load(_row(builder, buffer, offset), align=1, typ=_BYTES)


@operation(types.void(_BUFFER, types.int64, _VECTOR))
def store(builder: Any, buffer: Any, offset: Any, vector: Any) -> None:
    builder.store(vector, _row(builder, buffer, offset), align=1)


@operation(_VECTOR(types.uint8))
def filled(builder: Any, value: Any) -> Any:
    return _splat(builder, value)


@operation(_VECTOR(_VECTOR, _VECTOR))
def plus(builder: Any, left: Any, right: Any) -> Any:
    return builder.add(left, right)


@operation(_VECTOR(_VECTOR, _VECTOR))
def minus(builder: Any, left: Any, right: Any) -> Any:
    return builder.sub(left, right)


@operation(_VECTOR(_VECTOR, _VECTOR))
def least(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.icmp_unsigned("<", left, right), left, right)


@operation(types.boolean(_VECTOR))
def is_zero(builder: Any, vector: Any) -> Any:
    bits = builder.bitcast(builder.icmp_unsigned("!=", vector, _BYTES(None)), ir.IntType(LANES))
    return builder.icmp_unsigned("==", bits, bits.type(0))


@operation(types.int64(_VECTOR, types.uint8))
def lanes_above(builder: Any, vector: Any, value: Any) -> Any:
    above = builder.icmp_unsigned(">", vector, _splat(builder, value))
    return builder.ctpop(builder.bitcast(above, ir.IntType(LANES)))


@operation(types.int32(_VECTOR))
def total(builder: Any, vector: Any) -> Any:
    kind = ir.FunctionType(_WIDE.element, [_WIDE])
    add = cgutils.get_or_insert_function(
        builder.module, kind, f"llvm.vector.reduce.add.v{LANES}i32"
    )
    return builder.call(add, [builder.zext(vector, _WIDE)])


@inlined
def _intersect(planes: Bytes, left: int, right: int, both: int, size: int) -> None:
    """Rule 1."""
    for row in range(0, size, LANES):
        store(planes, both + row, least(load(planes, left + row), load(planes, right + row)))


@inlined
def _follow(
    planes: Bytes, prefix: int, last: int, po: int, start: int, stop: int, waiting: Any
) -> tuple[Any, Any]:
    """Rule 2 on some rows. Returns the occurrences found, and the prefix's that still wait."""
    found = filled(0)
    for row in range(start, stop, LANES):
        hit = least(load(planes, last + row), waiting)
        waiting = minus(plus(waiting, load(planes, prefix + row)), hit)
        found = plus(found, hit)
        store(planes, po + row, hit)
    return found, waiting


@inlined
def _count(
    planes: Bytes, prefix: int, last: int, start: int, stop: int, waiting: Any
) -> tuple[Any, Any]:
    """`_follow` for a pattern that nothing extends, whose Po need not be kept."""
    found = filled(0)
    for row in range(start, stop, LANES):
        hit = least(load(planes, last + row), waiting)
        waiting = minus(plus(waiting, load(planes, prefix + row)), hit)
        found = plus(found, hit)
    return found, waiting


@inlined
def _tally(old: Any, gained: Any, counts: Ints, place: Any) -> None:
    new = plus(old, gained)
    counts[place, SUPPORT] += total(gained)
    counts[place, USERS] += lanes_above(new, 0) - lanes_above(old, 0)
    counts[place, REPEAT_USERS] += lanes_above(new, 1) - lanes_above(old, 1)


@lean_kernel
def _count_group(
    walk: Walk,
    planes: Bytes,
    plane_of: Ints,
    free: int,
    cut: int,
    size: int,
    fresh: int,
    lasts: Ints,
    prefixes: Ints,
    counts: Ints,
) -> None:
    """Walk the patterns over one group's planes, and count the occurrences that end after `cut`."""
    steps, lengths, skips, endings = walk.steps, walk.lengths, walk.skips, walk.endings
    stride, place = size + LANES, np.uint64(0)
    store(planes, free + size, filled(1))  # the summary of the empty pattern
    while place < len(steps):
        at, length, place = place, lengths[place], np.uint64(skips[place])
        last = plane_of[np.uint32(steps[at] >> 1)]
        parent, is_leaf = free + 2 * stride * (length - 1), place == at + np.uint64(1)
        if is_leaf or not cut:  # it needs a lane that has its parent, and its item in the tail
            if is_zero(least(load(planes, last + size), load(planes, parent + size))):
                continue
        elif not last or not endings[at] & fresh:
            continue
        po, prefix = parent + 2 * stride, parent if length > 1 else 0
        if steps[at] & 1:
            _intersect(planes, lasts[length - 1], last, po - stride, size)
            last, prefix = po - stride, prefixes[length - 1]
        waiting = filled(0 if prefix else FULL)
        if is_leaf:
            old, waiting = _count(planes, prefix, last, 0, cut, waiting)
            gained, waiting = _count(planes, prefix, last, cut, size, waiting)
        else:
            lasts[length], prefixes[length] = last, prefix
            old, waiting = _follow(planes, prefix, last, po, 0, cut, waiting)
            gained, waiting = _follow(planes, prefix, last, po, cut, size, waiting)
            store(planes, po + size, plus(old, gained))
            if not is_zero(plus(old, gained)):
                place = at + np.uint64(1)
        _tally(old, gained, counts, at)


@kernel
def csc_lanes(
    walk: Walk,
    database: Database,
    heads: Ints,
    tails: Ints,
    order: Ints,
    budget: int,
    taken: Ints,
) -> Ints:
    """What each sequence's last `tails` itemsets add to the counts in its first `heads`.

    Sequences form groups as they come in `order`, and this counts those that it takes. A group is
    smaller than 64 where its items' planes would take more bytes than the `budget`.
    """
    counts = np.zeros((len(walk.steps), COLUMNS), np.int64)
    plane_of = np.empty(len(walk.items), np.int64)
    planes = np.empty(0, np.uint8)
    lasts, prefixes = np.zeros(walk.longest + 1, np.int64), np.zeros(walk.longest + 1, np.int64)
    last, group, mine = 0, -1, -1
    while last < len(order):
        if mine == group:
            mine = take(taken)
        first = last
        head = tail = steps = 0
        for s in order[first : first + LANES]:
            more = steps + database.ends[s] - database.starts[s]
            rows = max(head, heads[s]) + max(tail, tails[s])
            if last > first and min(len(plane_of), more) * rows * LANES > budget:
                break
            head, tail, steps, last = max(head, heads[s]), max(tail, tails[s]), more, last + 1
        group += 1
        if group != mine:
            continue

        size = (head + tail) * LANES
        needed = (size + LANES) * (2 + min(len(plane_of), steps) + 2 * min(walk.longest, steps + 1))
        if needed > len(planes):
            planes = np.empty(needed + LANES, np.uint8)
            planes = planes[-np.int64(planes.ctypes.data) % LANES :]  # a row to a cache line
        planes[: size + LANES], plane_of[:] = 0, 0
        free, fresh = _lay(database, order[first:last], heads, head, planes, plane_of, size)
        cut = head * LANES
        _count_group(walk, planes, plane_of, free, cut, size, fresh, lasts, prefixes, counts)
    return counts


@lean_kernel
def _lay(
    database: Database,
    group: Ints,
    heads: Ints,
    head: int,
    planes: Bytes,
    plane_of: Ints,
    size: int,
) -> tuple[int, int]:
    """Enter sequences in their items' planes, so that all their tails start in row `head`.

    Returns where the free planes begin, and a mask like `Walk.endings` of the items in the tails.
    """
    free, fresh = size + LANES, 0
    for s in group:
        prefetch(database.steps, database.starts[s])
    for lane, s in enumerate(group):
        row = head - heads[s] - 1
        for step in database.steps[database.starts[s] : database.ends[s]]:
            item = np.uint32(step >> 1)
            row += 1 - (step & 1)
            if not plane_of[item]:
                plane_of[item] = free
                for offset in range(free, free + size + LANES, LANES):
                    store(planes, offset, filled(0))
                free += size + LANES
            planes[np.uint64(plane_of[item] + row * LANES + lane)] = 1
            planes[np.uint64(plane_of[item] + size + lane)] = row >= head
            fresh |= np.int64(row >= head) << (step >> 1 & 63)
    return free, fresh
