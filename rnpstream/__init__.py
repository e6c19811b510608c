"""Exact repetitive nonoverlapping sequential patterns (RNPs), in batch or on a stream."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rnpstream.batch import mine
    from rnpstream.errors import RnpstreamError, TooManyPatternsError, UsageError
    from rnpstream.miner import Miner
    from rnpstream.mining.pattern import Pattern
    from rnpstream.records import Change
    from rnpstream.results import Patterns

__all__ = [
    "Change",
    "Miner",
    "Pattern",
    "Patterns",
    "RnpstreamError",
    "TooManyPatternsError",
    "UsageError",
    "mine",
]

_HOMES = {
    "Change": "records",
    "Miner": "miner",
    "Pattern": "mining.pattern",
    "Patterns": "results",
    "RnpstreamError": "errors",
    "TooManyPatternsError": "errors",
    "UsageError": "errors",
    "mine": "batch",
}


def __getattr__(name: str) -> object:
    # Imported on first use, so that `rnpstream --help` does not wait for Numba.
    if name not in _HOMES:
        raise AttributeError(f"module 'rnpstream' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"rnpstream.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return __all__
