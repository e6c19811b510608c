"""Parses the F of `--user F`, `--time F`, `--item F` and `--where F=V`.

A *path* is a column's name followed by keys and steps into lists. Its *walk* is the part up to its
last step into a list.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass

from rnpstream.errors import UsageError

Path = tuple[str, ...]  # a column's name, then keys and EACH steps
EACH = "[]"

_SLOT = re.compile(r"\{([^{}]+)\}")
_STEP = re.compile(r"\[\]|(?:(?!\[\])[^.])+")


@dataclass(frozen=True, slots=True)
class Field:
    """A path, or a template of several paths with text around them."""

    name: str
    paths: tuple[Path, ...]
    around: tuple[str, ...] = ()

    @property
    def columns(self) -> set[str]:
        return {path[0] for path in self.paths}

    @property
    def walk(self) -> Path:
        """The path to the elements of the innermost list that the field walks, if any."""
        return max(map(walk_of, self.paths), key=len)


@dataclass(frozen=True, slots=True)
class Condition:
    """One `--where`: the field has one of the values or, if negated, none of them."""

    field: Field
    values: frozenset[str]
    negated: bool


def walk_of(path: Path) -> Path:
    """The path up to its last step into a list."""
    return path[: len(path) - path[:0:-1].index(EACH)] if EACH in path[1:] else ()


def spelled(path: Path) -> str:
    return ".".join(path).replace("." + EACH, EACH)


def plain(name: str) -> str:
    """A name without the case, padding and prefixes that exports add to headers."""
    return " ".join(name.lstrip("\ufeff#").split()).casefold()


class FieldNames:
    """The names of an input's columns or keys. An exact match wins over one that ignores case."""

    def __init__(self, names: Iterable[str]) -> None:
        self.exact = dict.fromkeys(names)
        self._plain = {plain(name): name for name in reversed(self.exact)}

    def find(self, name: str) -> str | None:
        return name if name in self.exact else self._plain.get(plain(name))

    def has(self, field: Field) -> bool:
        return field.columns <= self.exact.keys()

    def field(self, name: str) -> Field:
        """The column of this name if there is one, else the template or path that it spells."""
        parts = _SLOT.split(name)
        if len(parts) == 1 or self.find(name) is not None:
            return Field(name, (self._path(name),))
        field = Field(name, tuple(map(self._path, parts[1::2])), tuple(parts[::2]))
        if any(field.walk[: len(walk)] != walk for walk in map(walk_of, field.paths)):
            raise UsageError(f"the template {name!r} walks two different lists")
        return field

    def condition(self, text: str) -> Condition:
        cuts = [match.start() for match in re.finditer("!?=", text) if match.start()]
        if not cuts:
            raise UsageError(f"--where takes FIELD=VALUE or FIELD!=VALUE, not {text!r}")
        # A column's name may itself hold an equals sign.
        cut = next((cut for cut in cuts if self.find(text[:cut]) is not None), cuts[0])
        wanted = text[cut:].split("=", 1)[1]
        values = frozenset(value.strip() for value in (wanted, *wanted.split(",")))
        return Condition(self.field(text[:cut].strip()), values, text[cut] == "!")

    def _path(self, name: str) -> Path:
        if (column := self.find(name)) is not None:
            return (column,)
        # The longest start of the name that is a column, which may have dots of its own.
        for cut in reversed([match.start() for match in re.finditer(r"\.|\[\]", name)]):
            if cut and (column := self.find(name[:cut])) is not None:
                return (column, *_STEP.findall(name[cut:]))
        return tuple(_STEP.findall(name.strip())) or (name,)
