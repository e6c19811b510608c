"""Parses the F of `--user F`, `--item F` and the other options that name a field.

A *path* is a column's name followed by keys, steps into lists, and groups of `--extract`. Its
*walk* is the part up to its last step into a list. In `events[].id`, the walk is `events[]`.
"""

from __future__ import annotations

import re
from collections.abc import Container, Iterable
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain
from typing import Any

import numpy as np

from rnpstream.errors import UsageError
from rnpstream.util.arrays import Bools, offsets_of
from rnpstream.util.arrow import binary_array

Path = tuple[str, ...]  # a column's name, then keys, EACH steps and Captures
Slot = tuple[Path, ...]  # alternatives, of which the first that has a value is taken
EACH = "[]"
RECORD = "@record"  # the record's own number, which no input has to hold
TOPIC, FILE = "@topic", "@file"  # where it came from, unless it has such a field of its own
CONTENT = "@content"  # the whole record, for --event-id

_SLOT = re.compile(r"\{([^{}]+)\}")
_STEP = re.compile(r"\[\]|(?:(?!\[\])[^.])+")
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
# The start of a capturing group, or else a stretch in which a parenthesis is only a character.
_REGEX_TOKEN = re.compile(
    r"(?P<group>\((?:\?P?<(?P<name>\w+)>|(?!\?)))"
    r"|\\Q.*?(?:\\E|\Z)|\\.|\[\^?\]?(?:\[:\^?[a-z]+:\]|\\.|[^\]])*\]?",
    re.DOTALL,
)


@dataclass(frozen=True, slots=True)
class Field:
    """One slot, or a template of several with text around them."""

    name: str
    slots: tuple[Slot, ...]
    around: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()  # further texts at which a slot goes on to its next alternative

    @property
    def paths(self) -> list[Path]:
        return [path for slot in self.slots for path in slot]

    @property
    def column(self) -> str | None:
        """The column that the field reads just as it is, if that is all that it does."""
        (first, *steps), *others = self.paths
        return None if steps or others or self.around else first

    @property
    def columns(self) -> set[str]:
        return {path[0] for path in self.paths}

    @property
    def walk(self) -> Path:
        """The path to the elements of the innermost list that the field walks, if any."""
        return max(map(walk_of, self.paths), key=len)

    @property
    def falls_back(self) -> bool:
        """Whether a slot has an alternative that can stand in for a list that is empty."""
        return any(len(set(map(walk_of, slot))) > 1 for slot in self.slots)

    def lacking(self, columns: Container[str]) -> list[Path]:
        """Return the paths, one of each spelling, of the slots that these columns can't fill."""
        unfilled = (slot for slot in self.slots if not any(path[0] in columns for path in slot))
        by_name: dict[str, Path] = {}
        for path in chain.from_iterable(unfilled):
            by_name.setdefault(spelled(path), path)
        return list(by_name.values())


class FieldNames:
    """The names of an input's columns or keys, and of the groups that `extracts` add to them.

    An exact match wins over one that ignores case, and a group hides a column of its name.
    """

    def __init__(self, names: Iterable[str], extracts: Iterable[str] = ()) -> None:
        self.exact = dict.fromkeys([*names, RECORD])
        self.groups: dict[str, Slot] = {}
        self._plain = {plain(name): name for name in reversed(self.exact)}
        for text in extracts:
            self._extract(text)

    def find(self, name: str) -> str | None:
        if name in self.exact or name in self.groups:
            return name
        return self._plain.get(plain(name))

    def has(self, field: Field) -> bool:
        return not field.lacking(self.exact)

    def field(self, name: str) -> Field:
        """Return the column of this name, or else the template or path that the name spells."""
        parts = _SLOT.split(name)
        if len(parts) == 1 or self.find(name) is not None:
            field = Field(name, (self._paths(name),))
        else:
            slots = tuple(map(self._slot, parts[1::2]))
            is_choice = parts[::2] == ["", ""] and "|" in name
            field = Field(name, slots, () if is_choice else tuple(parts[::2]))
        if any(field.walk[: len(walk)] != walk for walk in map(walk_of, field.paths)):
            raise UsageError(f"the template {name!r} walks two different lists")
        return field

    def _slot(self, text: str) -> Slot:
        names = [text] if self.find(text) is not None else text.split("|")
        return tuple(path for name in names for path in self._paths(name))

    def _paths(self, name: str) -> Slot:
        # The longest start of the name that is a column, which may have dots of its own.
        cuts = [match.start() for match in re.finditer(r"\.|\[\]", name) if match.start()]
        for cut in [len(name), *reversed(cuts)]:
            if (found := self.find(name[:cut])) is not None:
                starts = self.groups.get(found, ((found,),))
                return tuple((*start, *_STEP.findall(name[cut:])) for start in starts)
        # A later record may have the field, either nested or under one key with dots.
        nested = tuple(_STEP.findall(name.strip())) or (name,)
        return (nested, (name.strip(),)) if nested[1:] and EACH not in nested else (nested,)

    def _extract(self, text: str) -> None:
        cuts = [match.start() for match in re.finditer("=", text) if match.start()]
        if not cuts:
            raise UsageError(f"--extract takes FIELD=REGEX, not {text!r}")
        cut = next((cut for cut in cuts if self.find(text[:cut]) is not None), cuts[0])
        source, found = self.field(text[:cut].strip()), expression(text[cut + 1 :], "--extract")
        if source.around:
            raise UsageError(f"--extract reads one field, and not the template {source.name!r}")
        if not found.groups:
            raise UsageError(f"--extract needs a named group such as (?P<id>\\d+), not {text!r}")
        for group in found.groups:
            step = Capture(group)
            step.expression = found
            earlier = () if group == source.name else self.groups.get(group, ())
            self.groups[group] = (*earlier, *((*path, step) for path in source.paths))


def walk_of(path: Path) -> Path:
    """Return the path up to its last step into a list."""
    return path[: len(path) - path[:0:-1].index(EACH)] if EACH in path[1:] else ()


def spelled(path: Path) -> str:
    return ".".join(step for step in path if type(step) is not Capture).replace("." + EACH, EACH)


def template_of(names: Iterable[str]) -> str:
    """Return the template that joins these fields with spaces, such as `{date} {time}`."""
    return " ".join(f"{{{name}}}" for name in names)


def plain(name: str) -> str:
    """Return a name without the case, padding and prefixes that exports add to headers."""
    return " ".join(name.lstrip("\ufeff#").split()).casefold()


def words_of(name: str) -> list[str]:
    """Return the words of a name such as InvoiceDate or event_time, in lower case."""
    return [word.lower() for word in _WORD.findall(name)]


class Capture(str):
    """A step of a path that takes a text to what the group of this name captures in it."""

    expression: Expression


class Expression:
    """A user's regular expression, which is known to be valid and may match anywhere in a text.

    Arrow runs it on whole columns with RE2, whose time is linear in the text for any expression.
    """

    def __init__(self, pattern: str, option: str) -> None:
        self.pattern = pattern
        names = (token["name"] for token in _REGEX_TOKEN.finditer(pattern))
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
        """Return what a group captures in each text's first match, or else the empty string."""
        import pyarrow.compute as pc

        found = pc.extract_regex(_arrow(texts), self._capturing(group))
        # Bytes, since \C can capture half of a character.
        parts = [each.cast("large_binary").to_pylist() for each in found.flatten()]
        captured = parts[0]
        for part in parts[1:]:
            captured = [first or other for first, other in zip(captured, part, strict=True)]
        return [each.decode(errors="replace") if each else "" for each in captured]

    def _capturing(self, group: str | None) -> str:
        """Return the pattern with only this group capturing. Several branches may have its name."""

        def start(token: re.Match[str]) -> str:
            if not token["group"]:
                return token[0]
            return f"(?P<g{token.start()}>" if group and token["name"] == group else "(?:"

        return _REGEX_TOKEN.sub(start, self.pattern)


expression = lru_cache(maxsize=256)(Expression)


def _arrow(texts: list[str]) -> Any:
    """Return the texts as an Arrow array, with `?` for each lone surrogate."""
    encoded = [text.encode(errors="replace") for text in texts]
    offsets = offsets_of(np.fromiter(map(len, encoded), np.int64, len(encoded)))
    return binary_array(b"".join(encoded), offsets).view("large_string")
