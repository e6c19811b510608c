"""How an option is declared: once, as a field of a frozen dataclass.

The command line, the config file, the environment and the library all find an option through
`options_of`, and hand its value back through `build`. The option `min_users` is the flag
`--min-users`, the config key `min-users`, the environment variable RNPSTREAM_MIN_USERS and the
keyword `min_users`.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

Options = TypeVar("Options")


@dataclass(frozen=True, slots=True)
class Kind:
    """A kind of value, such as a count or a duration, and how it is read from text."""

    metavar: str  # what stands for the value in the help
    parse: Callable[[str], Any]  # raises a UsageError that says what is wrong with the text
    show: Callable[[Any], str] = str  # spells a default for the help
    choices: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class Option:
    """One option, with all that any way of setting it needs to know."""

    name: str
    kind: Kind
    help: str
    default: Any
    collect: Callable[[Any], Any] | None  # makes the field's value of a repeatable option's values
    streaming_only: bool
    section: str | None = None

    @property
    def flag(self) -> str:
        return "--" + self.name.replace("_", "-")

    @property
    def description(self) -> str:
        """The help, with `{default}` and `{choices}` filled in."""
        default = "all" if self.default is None else self.kind.show(self.default)
        choices = ", ".join(self.kind.choices)
        return self.help.replace("{default}", default).replace("{choices}", choices)


def option(
    kind: Kind,
    help: str,
    default: Any = None,
    *,
    name: str | None = None,
    metavar: str | None = None,
    repeatable: bool | Callable[[Any], Any] = False,
    streaming_only: bool = False,
    streaming_default: Any = None,
    section: str | None = None,
) -> Any:
    """Declare a field of a dataclass to be an option.

    Args:
        kind: How its value is read. `model/kinds.py` has the usual ones.
        help: What `--help` and the library's docstrings say of it.
        default: Its value when it is not set.
        name: Its name, if that is not the field's.
        metavar: What stands for its value in the help, if not the kind's own word.
        repeatable: Whether it takes several values. They make a tuple, or go to this function.
        streaming_only: Whether only `run` and `Miner` have it.
        streaming_default: Its default in `run` and `Miner`, if that differs.
        section: The part of `--help` that lists it, if not that of its class.
    """
    collect = repeatable if callable(repeatable) else tuple if repeatable else None
    kind = dataclasses.replace(kind, metavar=metavar or kind.metavar)
    declared = Option(name or "", kind, help, default, collect, streaming_only, section)
    return dataclasses.field(
        default_factory=(lambda: collect(())) if collect else (lambda: default),
        metadata={"option": declared, "streaming_default": streaming_default},
    )


def same_as(name: str, default: Any) -> Any:
    """Declare a field that takes the value of an option which another class declares."""
    return dataclasses.field(default=default, metadata={"same_as": name})


def options_of(*classes: Any, streaming: bool = False) -> list[Option]:
    """The options that the classes declare, in order, for batch mining or for a stream."""
    found = []
    for field in (field for each in classes for field in dataclasses.fields(each)):
        declared: Option | None = field.metadata.get("option")
        if declared and (streaming or not declared.streaming_only):
            default = (streaming and field.metadata["streaming_default"]) or declared.default
            found.append(dataclasses.replace(declared, name=_name(field), default=default))
    return found


def build(cls: type[Options], values: Mapping[str, Any], **others: Any) -> Options:
    """An instance from its options' values, by name, and `others` for its remaining fields.

    An option that is absent or None takes the field's default.
    """
    for field in dataclasses.fields(cls):  # type: ignore[arg-type]
        if field.metadata and (value := values.get(_name(field))) is not None:
            collect = field.metadata["option"].collect if "option" in field.metadata else None
            others[field.name] = collect(value) if collect else value
    return cls(**others)


def _name(field: dataclasses.Field[Any]) -> str:
    return str(field.metadata.get("same_as") or field.metadata["option"].name or field.name)
