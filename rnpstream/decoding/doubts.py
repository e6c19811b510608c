"""Doubts: warnings that the input may have been read in a way that its owner did not mean."""

from __future__ import annotations

import logging
import re
from collections.abc import Hashable
from dataclasses import dataclass

_MOST = 200  # doubts of one input, so that a stream of odd files can't fill the memory
_LONGEST_QUOTE = 60

log = logging.getLogger(__name__)


@dataclass(slots=True)
class _Noted:
    template: str
    example: str
    count: int = 0

    def __str__(self) -> str:
        parts = {"{count}": f"{self.count:,}", "{example}": self.example}
        return re.sub(r"\{count\}|\{example\}", lambda slot: parts[slot[0]], self.template)


class Doubts:
    """The doubts about one input. Each is logged as a warning once, however often it is raised.

    A doubt gives a count, an example, and the option that settles it. None of this is stored.
    """

    def __init__(self) -> None:
        self.quiet = False  # whether they are only kept in `said`, and not logged
        self._said: dict[Hashable, str] = {}
        self._noted: dict[Hashable, _Noted] = {}

    @property
    def said(self) -> list[str]:
        return list(self._said.values())

    def warn(self, message: str, key: Hashable = None) -> None:
        """Say this now, unless it or another doubt with its key has been said."""
        key = message if key is None else key
        if key in self._said:
            return
        if len(self._said) < _MOST:
            self._said[key] = message
        if not self.quiet:
            log.warning("%s", message)

    def note(self, key: Hashable, template: str, count: int = 1, example: object = "") -> None:
        """Add to a doubt that `say` will give, with its `{count}` and its first `{example}`."""
        if count and key not in self._said and (key in self._noted or len(self._noted) < _MOST):
            self._noted.setdefault(key, _Noted(template, str(example))).count += count

    def say(self) -> None:
        """Warn of all that has been noted."""
        noted, self._noted = self._noted, {}
        for key, doubt in noted.items():
            self.warn(str(doubt), key)


def quoted(text: str) -> str:
    """Text from the input, short enough for a message."""
    return repr(text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "…")
