"""Exact repetitive nonoverlapping sequential patterns (RNPs), in batch or on a stream.

`mine` mines lists, a data frame or files once, and `highlights`, `compare`, `due` and `explain`
each answer one question about them. `report` draws the answers on one page. A `Miner` keeps the
patterns of growing sequences current.

The names in `__all__`, and `rnpstream.sklearn.RNPVectorizer`, are the public interface. Every
other module is internal, and may change in any release.

    >>> import rnpstream
    >>> [str(pattern) for pattern in rnpstream.mine([["tea", "cake", "tea", "cake"]], minsup=2)]
    ['[cake]', '[tea]', '[tea][cake]']
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

from rnpstream.version import VERSION

if TYPE_CHECKING:
    from rnpstream.analysis.records import (
        Difference,
        DueUser,
        Highlight,
        PatternStats,
        UserOccurrences,
    )
    from rnpstream.api.answers import compare, due, explain, highlights
    from rnpstream.api.batch import mine
    from rnpstream.api.miner import Miner
    from rnpstream.api.report import report
    from rnpstream.api.results import Patterns, Results
    from rnpstream.errors import RnpstreamError, TooManyPatternsError, UsageError
    from rnpstream.model.pattern import Pattern
    from rnpstream.model.records import Change

__version__ = VERSION

__all__ = [
    "Change",
    "Difference",
    "DueUser",
    "Highlight",
    "Miner",
    "Pattern",
    "PatternStats",
    "Patterns",
    "Results",
    "RnpstreamError",
    "TooManyPatternsError",
    "UsageError",
    "UserOccurrences",
    "compare",
    "due",
    "explain",
    "highlights",
    "mine",
    "report",
]

_HOMES = {
    "Change": "model.records",
    "Difference": "analysis.records",
    "DueUser": "analysis.records",
    "Highlight": "analysis.records",
    "Miner": "api.miner",
    "Pattern": "model.pattern",
    "PatternStats": "analysis.records",
    "Patterns": "api.results",
    "Results": "api.results",
    "RnpstreamError": "errors",
    "TooManyPatternsError": "errors",
    "UsageError": "errors",
    "UserOccurrences": "analysis.records",
    "compare": "api.answers",
    "due": "api.answers",
    "explain": "api.answers",
    "highlights": "api.answers",
    "mine": "api.batch",
    "report": "api.report",
}


def __getattr__(name: str) -> object:
    # Imported on first use, so that `rnpstream --help` does not wait for Numba.
    if name not in _HOMES:
        raise AttributeError(f"module 'rnpstream' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"rnpstream.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


# A pickle names the module of each class in it, so a module that a release's pickles name must stay
# importable. This maps each one that is gone to the module that has its names now. The
# classes inside a pickled `Miner` are left to api/pickles.py.
_FORMER_MODULES = {
    "rnpstream.batch": "rnpstream",
    "rnpstream.miner": "rnpstream",
    "rnpstream.mining.pattern": "rnpstream",
    "rnpstream.records": "rnpstream",
    "rnpstream.results": "rnpstream",
}


class _FormerModule(ModuleType):
    def __getattr__(self, name: str) -> object:
        if name.startswith("__"):  # tools probe every loaded module for these
            raise AttributeError(name)
        return getattr(import_module(_FORMER_MODULES[self.__name__]), name)


sys.modules.update({name: _FormerModule(name) for name in _FORMER_MODULES})
