"""What `--mask` and `--normalize` do to the name of a user or an item."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Sequence

_HEX = "[0-9a-f]"
_END = r"(?![^\W_])"  # of a word, which an underscore ends too
# Every branch begins at the start of a word, and scans it a fixed number of times.
_VARIABLE = re.compile(
    rf"""(?<![^\W_])(?:
        {_HEX}{{8}}(?:-{_HEX}{{4}}){{3}}-{_HEX}{{12}}{_END}          # a UUID
      | {_HEX}{{1,4}}(?::{_HEX}{{1,4}}){{7}}{_END}                   # IPv6, in full
      | (?=[:a-f]{{0,39}}[0-9])(?:{_HEX}{{1,4}}(?::{_HEX}{{1,4}}){{0,6}})?::
        (?:{_HEX}{{1,4}}(?:[:.]{_HEX}{{1,4}}){{0,7}})?{_END}         # IPv6, shortened
      | {_HEX}{{2}}(?:[:-]{_HEX}{{2}}){{5}}{_END}                    # a MAC address
      | 0x{_HEX}+
      | (?=[a-f]*[0-9]){_HEX}{{6,}}{_END}                          # a hex id
      | [0-9]{{4}}-[0-9]{{2}}-[0-9]{{2}}T[0-9]{{2}}(?::[0-9]{{2}}){{1,2}}
        (?:[.,][0-9]+)?(?:Z|[-+][0-9]{{2}}:?[0-9]{{2}})?            # an ISO time
      | -?[0-9]{{1,3}}(?:,[0-9]{{3}}){{1,6}}(?![0-9])(?:\.[0-9]+)?  # a number with thousands
      | -?[0-9]+(?:\.[0-9]+)*                                     # a number, or IPv4
    )""",
    re.IGNORECASE | re.VERBOSE,
)
_WHOLE_NUMBER = re.compile(r"(-?[0-9]+)\.0+")


def masked(text: str) -> str:
    """The text with `*` for each number, hex id, UUID and address. A word such as ssh2 stays."""
    return _VARIABLE.sub("*", text)


def normalized(text: str) -> str:
    """The text in lower case and one Unicode form, and a whole number without its `.0`."""
    text = unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", text).casefold()).strip()
    return whole[1] if (whole := _WHOLE_NUMBER.fullmatch(text)) else text


def renamed(texts: Sequence[str], rename: Callable[[str], str]) -> list[str]:
    """The new names of the texts. Each distinct one is worked out once."""
    names = {text: rename(text) for text in set(texts)}
    return list(map(names.__getitem__, texts))
