"""This module makes options into the library's keywords: their values, docs and errors.

The options themselves are declared with the classes that hold them, as for the command line.
"""

from __future__ import annotations

import logging
import re
import textwrap
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from datetime import timedelta, tzinfo
from difflib import get_close_matches
from operator import index
from typing import Any, Literal, TypeVar

from rnpstream.api.lists import is_number, listed, text_of
from rnpstream.errors import RnpstreamError, UsageError
from rnpstream.model import kinds
from rnpstream.model.declaration import Option
from rnpstream.sources.formats.registry import format_names
from rnpstream.util.times import duration, parse_zone

Duration = timedelta | str | float  # a number is seconds
Grouping = Literal["time", "record", "item"] | Duration

Documented = TypeVar("Documented")

_in_library = ContextVar("in_library", default=False)

# Quoted text is matched too, so that a flag inside it, which is the user's own text, stays.
_FLAG = re.compile(
    r"""(?<!\w)'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|(?<![\w-])--(?P<name>[a-z][a-z-]*)"""
    r"(?: (?:(?P<number>[0-9]+)\b(?![%.][0-9]|%)"
    r"|(?P<word>[0-9.]+[a-z%]+|(?:record|item|closed|maximal)\b)))?"
)


def convert(keywords: Mapping[str, Any], accepted: Iterable[Option]) -> dict[str, Any]:
    """Return the keywords' values in the form that `build` takes. None stands for the default."""
    known = {option.name: option for option in accepted}
    for name in sorted(keywords.keys() - known.keys()):
        near = get_close_matches(name, known, 1)
        raise TypeError(f"unknown option {name!r}" + "".join(f"; try {n!r}" for n in near))
    return {
        name: _values(known[name], value) for name, value in keywords.items() if value is not None
    }


def with_keywords(message: str) -> str:
    """Return a message for the command line, with `--top 20` rewritten as `top=20`."""

    def keyword(found: re.Match[str]) -> str:
        if not found["name"]:
            return found[0]
        value = found["number"] or (repr(found["word"]) if found["word"] else "")
        return f"{found['name'].replace('-', '_')}={value}"

    return _FLAG.sub(keyword, message)


@contextmanager
def naming_keywords() -> Iterator[None]:
    """Make the errors of a block or a function name keywords. All other code names flags."""
    outside = _in_library.set(True)
    try:
        yield
    except RnpstreamError as error:
        error.reword(with_keywords(str(error)))
        raise
    finally:
        _in_library.reset(outside)


def worded(message: str) -> str:
    """Word a message to log: with keywords inside `naming_keywords`, and elsewhere with flags."""
    return with_keywords(message) if _in_library.get() else message


def _reword(record: logging.LogRecord) -> bool:
    record.msg, record.args = worded(record.getMessage()), None
    return True


logging.getLogger("rnpstream.decoding.doubts").addFilter(_reword)


def documenting(options: Sequence[Option]) -> Callable[[Documented], Documented]:
    """Put a line for each option in place of `{options}` in a docstring."""

    def document(thing: Documented) -> Documented:
        if found := re.search(r"( *)\{options\}", thing.__doc__ or ""):
            lines = "\n".join(_help_line(option, found[1]) for option in options)
            thing.__doc__ = found.string.replace(found[0], lines)
        return thing

    return document


def _help_line(option: Option, indent: str) -> str:
    if option.name == "format":  # its declaration lies below the sources, which know the formats
        option = replace(option, kind=kinds.choice("FORMAT", *format_names()))
    several = " Takes one value or a list." if option.collect else ""
    letter = f" ({option.kind.metavar})" if len(option.kind.metavar) == 1 else ""
    text = f"{option.name}{letter}: {with_keywords(option.description)}{several}"
    return textwrap.fill(text, 96, initial_indent=indent, subsequent_indent=indent + "    ")


def _values(option: Option, value: Any) -> Any:
    if not option.collect:
        return _value(option, value)
    if isinstance(value, Mapping) and option.kind.parse is kinds.CONDITION.parse:
        raise UsageError(f"{option.name} takes text such as 'type=view', or a list of such texts")
    return [one for one in (_value(option, each) for each in listed(value)) if one != ""]


def _value(option: Option, value: Any) -> Any:
    """A value of a kind that Python has no type for is read from its text."""
    kind, name = option.kind, option.name
    if kind.choices and value not in kind.choices:
        raise UsageError(f"{name} must be {' or '.join(map(repr, kind.choices))}, not {value!r}")
    if kind.parse in _CONVERTERS:
        return _CONVERTERS[kind.parse](value, name)
    return kind.parse(str(value))


def _count(value: Any, name: str, least: int = 1) -> int:
    whole = hasattr(value, "__index__") and not isinstance(value, bool)
    if not (whole and least <= value < 2**62):
        raise UsageError(f"{name} must be a whole number from {least} up, not {value!r}")
    return index(value)


def _minsup(value: Any, name: str) -> Any:
    return kinds.MINSUP.parse(value) if isinstance(value, str) else _count(value, name)


def _duration(value: object, name: str, least: int = 1) -> int:
    try:
        if isinstance(value, str | timedelta):
            return duration(value, least)
        if is_number(value):
            return duration(float(value), least)
    except UsageError as error:
        raise UsageError(f"{name}: {error}") from None
    raise UsageError(f"{name}: {value!r} is not a timedelta, seconds, or text such as '7d'")


def _group(value: object, name: str) -> object:
    if isinstance(value, str) and value in kinds.GROUPS:
        return value
    return _duration(value, f"{name}, if not 'time' or 'record'")


def _zone(value: object, _: str) -> tzinfo:
    if not isinstance(value, tzinfo):
        return parse_zone(str(value))
    # Put on a naive time, one of pytz's zones would give its offset of the 19th century.
    return parse_zone(name) if (name := getattr(value, "zone", None)) else value


_CONVERTERS: dict[object, Callable[[Any, str], Any]] = {
    kinds.COUNT.parse: _count,
    kinds.COUNT_OR_ZERO.parse: lambda value, name: _count(value, name, least=0),
    kinds.DURATION.parse: _duration,
    kinds.DURATION_OR_ZERO.parse: lambda value, name: _duration(value, name, least=0),
    kinds.GROUP.parse: _group,
    kinds.ITEM.parse: lambda value, _: text_of(value),
    kinds.MINSUP.parse: _minsup,
    kinds.PERCENTAGE.parse: lambda value, name: kinds.percentage(str(value), name),
    kinds.SWITCH.parse: lambda value, _: bool(value),
    kinds.ZONE.parse: _zone,
}
