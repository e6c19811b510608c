"""This module imports the libraries that only some users need."""

from importlib import import_module
from types import ModuleType

from rnpstream.errors import RnpstreamError


class MissingExtraError(RnpstreamError, ImportError):
    """An optional library is not installed. The message says how to install it."""


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import a module that an extra installs. `purpose` reads as in "reading Parquet"."""
    package = module.partition(".")[0]
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] != package:
            raise
        raise MissingExtraError(
            f'{purpose} needs {package}. In a clone of rnpstream, run: pip install ".[{extra}]"'
        ) from None
