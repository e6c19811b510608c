"""The warnings that an input may have been read in a way that its owner did not mean."""

from __future__ import annotations

import logging
import re
from collections.abc import Hashable, Iterator
from dataclasses import dataclass

Findings = Iterator[tuple[object, str]]  # warnings, each after the key that keeps it from repeating

_MOST = 200  # warnings of one input, so that a stream of odd files can't fill the memory
_LONGEST_QUOTE = 60

log = logging.getLogger("rnpstream.decoding.doubts")  # programs may configure it by this name


@dataclass(slots=True)
class _Noted:
    template: str
    example: str
    count: int = 0

    def __str__(self) -> str:
        parts = {"{count}": f"{self.count:,}", "{example}": self.example}
        return re.sub(r"\{count\}|\{example\}", lambda slot: parts[slot[0]], self.template)


class Warnings:
    """The warnings about one input. Each is logged once, however often it is raised.

    A warning gives a count, an example, and the option that settles it. None of this is stored.
    """

    def __init__(self) -> None:
        self.quiet = False  # whether they are only kept in `given`, and not logged
        self._given: dict[Hashable, str] = {}
        self._noted: dict[Hashable, _Noted] = {}

    @property
    def given(self) -> list[str]:
        return list(self._given.values())

    def warn(self, message: str, key: Hashable = None) -> None:
        """Log this now, unless it or another warning with its key has been given."""
        key = message if key is None else key
        if key in self._given:
            return
        if len(self._given) < _MOST:
            self._given[key] = message
        if not self.quiet:
            log.warning("%s", message)

    def note(self, key: Hashable, template: str, count: int = 1, example: object = "") -> None:
        """Add to a warning that `flush` will give, with its `{count}` and its first `{example}`."""
        if count and key not in self._given and (key in self._noted or len(self._noted) < _MOST):
            self._noted.setdefault(key, _Noted(template, str(example))).count += count

    def flush(self) -> None:
        """Warn of all that has been noted."""
        noted, self._noted = self._noted, {}
        for key, warning in noted.items():
            self.warn(str(warning), key)


def quoted(text: str) -> str:
    """Quote text from the input, cut short enough for a message."""
    return repr(text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "…")
