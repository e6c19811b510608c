"""Users' regular expressions, which Arrow runs on whole columns with RE2.

RE2 never backtracks, so the time of a search is linear in the text, whatever the expression.
"""

from __future__ import annotations

import re
from functools import lru_cache
from typing import Any

import numpy as np

from rnpstream.errors import UsageError
from rnpstream.util.arrays import Bools, offsets_of

# The start of a capturing group, or else a stretch in which a parenthesis is only a character.
_TOKEN = re.compile(
    r"(?P<group>\((?:\?P?<(?P<name>\w+)>|(?!\?)))"
    r"|\\Q.*?(?:\\E|\Z)|\\.|\[\^?\]?(?:\[:\^?[a-z]+:\]|\\.|[^\]])*\]?",
    re.DOTALL,
)


class Expression:
    """A regular expression that is known to be valid. It may match anywhere in a text."""

    def __init__(self, pattern: str, option: str) -> None:
        self.pattern = pattern
        names = (token["name"] for token in _TOKEN.finditer(pattern))
        self.groups = list(dict.fromkeys(filter(None, names)))
        try:
            self.matches([""])
            for group in self.groups:
                self.captures(group, [""])
        except ValueError as error:
            cause = str(error).removeprefix("Invalid regular expression: ")
            if re.search(r"\(\?(<?[=!]|P=)|\\[1-9]", pattern):
                cause += ". Lookaround and backreferences are not supported, as they can take ages"
            raise UsageError(f"{option} can't use the expression {pattern!r}: {cause}") from None

    def matches(self, texts: list[str]) -> Bools:
        import pyarrow.compute as pc

        found = pc.match_substring_regex(_arrow(texts), self._capturing(None))
        return np.array(found.to_pylist(), np.bool_)

    def captures(self, group: str, texts: list[str]) -> list[str]:
        """What a group captures in each text's first match, or else the empty string."""
        import pyarrow.compute as pc

        found = pc.extract_regex(_arrow(texts), self._capturing(group))
        # Bytes, since \C can capture half of a character.
        parts = [each.cast("large_binary").to_pylist() for each in found.flatten()]
        captured = parts[0]
        for part in parts[1:]:
            captured = [first or other for first, other in zip(captured, part, strict=True)]
        return [each.decode(errors="replace") if each else "" for each in captured]

    def _capturing(self, group: str | None) -> str:
        """The pattern with only this group capturing. Several branches may have its name."""

        def start(token: re.Match[str]) -> str:
            if not token["group"]:
                return token[0]
            return f"(?P<g{token.start()}>" if group and token["name"] == group else "(?:"

        return _TOKEN.sub(start, self.pattern)


expression = lru_cache(maxsize=256)(Expression)


def _arrow(texts: list[str]) -> Any:
    """From buffers, because `pyarrow.array` would import pandas, which is slow to load."""
    import pyarrow as pa

    encoded = [text.encode(errors="replace") for text in texts]
    offsets = offsets_of(np.fromiter(map(len, encoded), np.int64, len(encoded)))
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.large_string(), len(texts), buffers)
