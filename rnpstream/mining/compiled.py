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
from numba.core import event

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
