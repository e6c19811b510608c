"""How the inner loops are compiled and cached."""

from __future__ import annotations

import logging
import os
import stat
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import cgutils, event
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use, keep the machine code on disk, and run without the GIL."""
    try:
        return cast(Function, numba.njit(cache=True, nogil=True)(function))
    except RuntimeError:  # neither the package's folder nor the home folder can be written
        folder = _private_folder()
        if folder:
            numba.config.CACHE_DIR = str(folder)
        return cast(Function, numba.njit(cache=bool(folder), nogil=True)(function))


def inlined(function: Function) -> Function:
    """A part of a kernel. Inlining spares the reference counting of its arrays."""
    return cast(Function, numba.njit(inline="always")(function))


@intrinsic  # type: ignore[untyped-decorator]
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """In a kernel, ask for an entry of a flat array ahead of its use. Any index is harmless."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, *[cgutils.int32_t] * 3])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(hint, [address, *map(cgutils.int32_t, (0, 3, 1))])  # read, keep, data

    return numba.void(array, numba.int64), emit


def _private_folder() -> Path | None:
    """A temporary folder that only this user can write, because cached code gets executed."""
    try:
        folder = Path(tempfile.gettempdir(), f"rnpstream-kernels-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except (OSError, AttributeError):
        return None
    return (
        folder if (status.st_uid, status.st_mode) == (os.getuid(), stat.S_IFDIR | 0o700) else None
    )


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
