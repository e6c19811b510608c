"""How the inner loops are compiled and cached."""

from __future__ import annotations

import logging
import os
import stat
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils, event
from numba.core.runtime import rtsys
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function, **options: bool) -> Function:
    """Compile on first use, keep the machine code on disk, and run without the GIL."""
    try:
        dispatcher = numba.njit(cache=True, nogil=True, **options)(function)
    except RuntimeError:  # neither the package's folder nor the home folder can be written
        folder = _private_folder()
        if folder:
            numba.config.CACHE_DIR = str(folder)
        dispatcher = numba.njit(cache=bool(folder), nogil=True, **options)(function)
    _load_without_compiler(dispatcher)
    return cast(Function, dispatcher)


def lean_kernel(function: Function) -> Function:
    """A kernel that makes no array, and so need not count references to those that it slices."""
    return kernel(function, _nrt=False)


def _load_without_compiler(dispatcher: Any) -> None:
    """Before Numba looks in its cache it imports all that compiling needs, SciPy included.

    That is a third of a short run, and loading needs only the runtime. With a Numba whose cache
    is built otherwise, nothing changes.
    """
    cache: Any = getattr(dispatcher, "_cache", None)
    if load := getattr(cache, "_load_overload", None):
        usual = cache.load_overload

        def load_overload(signature: Any, context: Any) -> Any:
            with suppress(Exception):
                rtsys.initialize(context)
                return load(signature, context)
            try:
                return usual(signature, context)
            except (AttributeError, ImportError):  # an older version's entry names a lost class
                cache.flush()
                return None

        cache.load_overload = load_overload


def inlined(function: Function) -> Function:
    """A part of a kernel. Inlining spares the reference counting of its arrays."""
    return cast(Function, numba.njit(inline="always")(function))


def operation(signature: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Turn a function that emits LLVM instructions into one that kernels can call.

    A parameter of `types.Any` takes whatever it is given.
    """

    def define(emit: Callable[..., Any]) -> Any:
        def typed(*given: Any) -> Any:
            pairs = zip(signature.args, given, strict=True)
            kinds = [actual if wanted is types.Any else wanted for wanted, actual in pairs]
            return signature.return_type(*kinds), lambda _, builder, __, args: emit(builder, *args)

        by_arity = (
            lambda _, a: typed(a),
            lambda _, a, b: typed(a, b),
            lambda _, a, b, c: typed(a, b, c),
        )
        typer = by_arity[len(signature.args) - 1]
        typer.__name__ = emit.__name__
        return intrinsic(typer)

    return define


def address(builder: Any, array: Any, index: Any) -> Any:
    """In an operation, where an entry of a flat array lies."""
    data = builder.extract_value(array, 4)  # after meminfo, parent, nitems and itemsize
    return builder.gep(data, [index])


@operation(types.void(types.Any, types.int64))
def prefetch(builder: Any, array: Any, index: Any) -> None:
    """Ask for an entry of a flat array ahead of its use. Any index is harmless."""
    entry = builder.bitcast(address(builder, array, index), cgutils.voidptr_t)
    kind = ir.FunctionType(ir.VoidType(), [entry.type, *[cgutils.int32_t] * 3])
    hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(hint, [entry, *map(cgutils.int32_t, (0, 3, 1))])  # read, keep, data


@operation(types.uint64(types.Any, types.int64))
def eight_bytes(builder: Any, array: Any, index: Any) -> Any:
    """The bytes of a flat array from an index on, as a little-endian number. All must exist."""
    word = ir.IntType(64)
    start = builder.bitcast(address(builder, array, index), word.as_pointer())
    value = builder.load(start, align=1, typ=word)
    return value if sys.byteorder == "little" else builder.bswap(value)


def _private_folder() -> Path | None:
    """A temporary folder that only this user can write, because cached code gets executed."""
    if not (getuid := getattr(os, "getuid", None)):
        return None
    try:
        folder = Path(tempfile.gettempdir(), f"rnpstream-kernels-{getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return None
    return folder if (status.st_uid, status.st_mode) == (getuid(), stat.S_IFDIR | 0o700) else None


class _Notice(event.Listener):  # type: ignore[misc]
    """Says once why a first start is slow."""

    given = False

    def on_start(self, compiling: Any) -> None:
        ours = compiling.data["dispatcher"].py_func.__module__.startswith("rnpstream.")
        if ours and not self.given:
            self.given = True
            logging.getLogger("rnpstream").info("compiling the kernels; later starts reuse them")

    def on_end(self, compiling: Any) -> None:
        pass


event.register("numba:compile", _Notice())
