"""This module makes a function into a command, with flags, environment variables and a config file.

Flags win, then the environment. The config file has options under their own names, either at its
top for all commands, or in a table for one. Either place may also have `[[input]]` tables.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, cast

import click
import msgspec
from click.core import ParameterSource

from rnpstream.cli import logs
from rnpstream.decoding.diagnose.warnings import Warnings
from rnpstream.decoding.options import UNUSUAL_INPUT, Reading
from rnpstream.errors import UsageError
from rnpstream.model.declaration import Kind, Option, build, options_of
from rnpstream.model.kinds import SWITCH

Function = Callable[..., Any]
Decorator = Callable[[Function], Function]
Table = dict[str, Any]  # of the config file

_LAST_SECTIONS = UNUSUAL_INPUT, "Shards", "General"  # so that the help begins with the common ones


_SINGLE_FIELDS = ("--user", "--time", "--tie-break", "--fill-down")


class InputTable(NamedTuple):
    """One `[[input]]` of the config file, as it was written."""

    place: str  # for messages
    source: str
    options: Table


class _Flag(click.Option):
    """A flag such as `--min-users` is also RNPSTREAM_MIN_USERS and a config key."""

    def __init__(
        self, *args: Any, section: str = "Options", shared: bool = True, **settings: Any
    ) -> None:
        super().__init__(*args, **settings)
        self.section = section
        self.shared = shared  # whether the top of the config file sets it too
        self.key = max(self.opts, key=len).lstrip("-")
        self.envvar = "RNPSTREAM_" + self.key.upper().replace("-", "_")

    def value_from_envvar(self, ctx: click.Context) -> Any:
        """Several values are a JSON array. Click would split at spaces, which names may hold."""
        text = self.resolve_envvar_value(ctx)
        if text is None or not self.multiple:
            return super().value_from_envvar(ctx)
        try:
            return [str(value) for value in msgspec.json.decode(text, type=list[str | int])]
        except (msgspec.DecodeError, UnicodeError):
            return [text]

    def get_error_hint(self, ctx: click.Context | None) -> str:
        """Name the place where the bad value was written."""
        source = ctx.get_parameter_source(str(self.name)) if ctx else None
        if source is ParameterSource.ENVIRONMENT:
            return str(self.envvar)
        if source is ParameterSource.DEFAULT_MAP:
            return f"{self.key} in the config file"
        return f"--{self.key}"


class _Sources(click.Argument):
    def value_is_missing(self, value: Any) -> bool:
        return super().value_is_missing(value) and not input_tables()


class _KindType(click.ParamType[Any]):
    """This gives click a kind of value in the form that it takes."""

    def __init__(self, kind: Kind) -> None:
        self.name = kind.metavar
        self._parse = kind.parse

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self._parse(value) if isinstance(value, str) else value
        except UsageError as error:
            self.fail(str(error), param, ctx)


class _Command(click.Command):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        words = list(args)
        rest = super().parse_args(ctx, args)
        _warn_of_repeated_fields(self, words)
        return rest

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for param in self.get_params(ctx):
            if isinstance(param, click.Option) and (row := param.get_help_record(ctx)):
                sections.setdefault(getattr(param, "section", "General"), []).append(row)
        for title in filter(sections.__contains__, _LAST_SECTIONS):
            sections[title] = sections.pop(title)
        width = max(len(flag) for rows in sections.values() for flag, _ in rows)
        for title, rows in sections.items():
            with formatter.section(title):
                formatter.write_dl([(flag.ljust(width), text) for flag, text in rows])


def command(function: Function) -> click.Command:
    """Make a command named after the function, with the options that all commands have."""
    made = click.command(
        cls=_Command,
        short_help=str(function.__doc__).partition("\n")[0],  # else click cuts it to one line
        epilog="Any option can also be set in the config file, or by an environment variable: "
        "--log-level is RNPSTREAM_LOG_LEVEL. Flags win, then the environment.",
    )(function)
    made.params += [
        _Flag(
            ["--config"],
            section="General",
            metavar="FILE",
            is_eager=True,
            expose_value=False,
            callback=_read_config,
            help="Take options from this TOML file.",
        ),
        _Flag(
            ["--log-level"],
            section="General",
            type=click.Choice(logs.LEVELS, case_sensitive=False),
            metavar="LEVEL",
            default="info",
            expose_value=False,
            callback=lambda ctx, param, level: logs.set_level(level),
            help="How much goes to stderr: debug, info (default), warning or error.",
        ),
    ]
    return made


def option(*names: str, **settings: Any) -> Decorator:
    """Declare an option of one command alone, as `click.option` does.

    Its `type` may be a `Kind`, and `section` is the part of the help that lists it.
    """
    if isinstance(settings.get("type"), Kind):
        settings["type"] = _KindType(settings["type"])
    return click.option(*names, cls=_Flag, **settings)


def option_group(
    name: str,
    section: str,
    cls: type[Any],
    finish: Function = lambda built: built,
    *,
    streaming: bool = False,
    shared: bool = True,
    kinds: Mapping[str, Kind] | None = None,
    takes: Sequence[str] = (),
) -> Decorator:
    """Return a decorator that gives a command all the options which a class declares.

    The command is passed only `finish(instance)`, as the argument `name`. `kinds` replaces the
    kinds of some options. `takes` names the outer groups that are fields of the class too.
    Unless they are `shared`, the config file sets them only in the command's own table.
    """
    declared = [
        replace(each, kind=(kinds or {}).get(each.name, each.kind))
        for each in options_of(cls, streaming=streaming)
    ]

    def decorate(function: Function) -> Function:
        @functools.wraps(function)
        def call(**values: Any) -> Any:
            for each in declared:
                del values[each.name]
            others = {key: values.pop(key) for key in takes}
            built = build(cls, click.get_current_context().params, **others)
            return function(**values, **{name: finish(built)})

        for each in reversed(declared):
            _click_option(each, section, shared)(call)
        return call

    return decorate


def _click_option(declared: Option, section: str, shared: bool) -> Decorator:
    settings: dict[str, Any] = {
        "section": declared.section or section,
        "help": declared.description,
        "shared": shared,
    }
    if declared.kind == SWITCH:
        settings |= {"is_flag": True}
    elif declared.collect:
        settings |= {"type": declared.kind, "multiple": True}
        settings["help"] += " Repeatable."
    else:
        settings |= {"type": declared.kind, "default": declared.default or None}
    return option(declared.flag, declared.name, **settings)


def given(name: str) -> bool:
    """Return whether the running command's parameter was typed on the command line."""
    return click.get_current_context().get_parameter_source(name) is ParameterSource.COMMANDLINE


def is_set(name: str) -> bool:
    """Return whether it was set at all: by a flag, an environment variable or the config file."""
    return click.get_current_context().get_parameter_source(name) is not ParameterSource.DEFAULT


def _read_config(ctx: click.Context, param: click.Parameter, path: str | None) -> None:
    """Make the file's values the running command's defaults, as they would be typed.

    One file can serve all commands, so a key that only another command knows is passed over.
    """
    if path is None:
        return
    program = cast(click.Group, ctx.find_root().command)
    options = {
        name: _options(program.get_command(ctx, name)) for name in program.list_commands(ctx)
    }
    shared = _load(path)
    tables = {name: shared.pop(name) for name in options if name in shared}
    _check_keys(shared, {"input"}.union(options, *options.values()), path)
    for name, table in tables.items():
        if not isinstance(table, dict):
            raise UsageError(f"{path}: {name} must be a table, headed [{name}]")
        _check_keys(table, {"input", *options[name]}, f"{path}, [{name}]")

    own = str(ctx.command.name)
    ctx.obj = _input_tables(tables.get(own, {}).get("input", shared.get("input", [])), path)
    ctx.default_map = {
        str(option.name): _as_typed(value, option, f"{path}: {key}")
        for table in (shared, tables.get(own, {}))
        for key, value in table.items()
        if (option := options[own].get(key.replace("_", "-")))
        and (option.shared or table is not shared)
    }


def input_tables() -> list[InputTable]:
    """Return the `[[input]]` tables that the config file has for the running command."""
    return click.get_current_context().obj or []


def sources_argument(name: str, metavar: str) -> Decorator:
    """Declare the arguments that name sources. One is required, unless the config has inputs."""
    return click.argument(name, cls=_Sources, nargs=-1, required=True, metavar=metavar)


def values_with(table: InputTable) -> dict[str, Any]:
    """Return the running command's parameters, with an input's own in place of the top-level ones.

    An empty text takes a top-level value away.
    """
    ctx = click.get_current_context()
    values, options = dict(ctx.params), _options(ctx.command)
    for key, value in table.options.items():
        if option := options.get(key.replace("_", "-")):
            place = f"{table.place}: {key}"
            try:
                typed = None if value == "" else _as_typed(value, option, place)
                values[str(option.name)] = option.type_cast_value(ctx, typed)
            except click.BadParameter as error:
                raise UsageError(f"{place}: {error.message}") from None
    return values


def _input_tables(tables: object, path: str) -> list[InputTable]:
    if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        raise UsageError(f"{path}: each input must be a table, headed [[input]]")
    known = {"source", *(each.flag[2:] for each in options_of(Reading, streaming=True))}
    found = []
    for number, table in enumerate(tables, 1):
        place, options = f"{path}, [[input]] {number}", dict(table)
        hint = ". An input has only a source and reading options: others go above the first table"
        _check_keys(table, known, place, hint)
        source = options.pop("source", None)
        if not (source and isinstance(source, str)):
            raise UsageError(f"{place} needs a source: one path, glob or Kafka address, in quotes")
        found.append(InputTable(place, source, options))
    return found


def _load(path: str) -> Table:
    import tomllib

    try:
        return tomllib.loads(Path(path).read_text("utf-8-sig"))
    except OSError as error:
        raise UsageError(f"can't read the config file {path}: {error.strerror}") from None
    except ValueError as error:
        raise UsageError(f"{path} is not valid TOML: {error}") from None


def _options(command: click.Command | None) -> dict[str, _Flag]:
    params = command.params if command else ()
    return {each.key: each for each in params if isinstance(each, _Flag) and each.key != "config"}


def _check_keys(table: Table, known: set[str], place: str, hint: str = "") -> None:
    from difflib import get_close_matches

    faults = []
    for key in table:
        if key.replace("_", "-") not in known:
            nearest = get_close_matches(key.lower(), known, n=1)
            faults.append(repr(key) + (f" (did you mean {nearest[0]!r}?)" if nearest else ""))
    if faults:
        raise UsageError(f"{place}: unknown option {', '.join(faults)}{hint}")


def _as_typed(value: object, option: click.Option, place: str) -> object:
    if not option.multiple:
        return _text(value, place)
    if isinstance(value, dict):
        return list(_pairs(value, place))
    return [_text(one, place) for one in (value if isinstance(value, list) else [value])]


def _pairs(table: Table, place: str, prefix: str = "") -> Iterator[str]:
    """Yield a table as KEY=VALUE texts. TOML makes nested tables of a key with dots."""
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _pairs(value, place, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}={_text(value, place)}"


def _text(value: object, place: str) -> str:
    if isinstance(value, list | dict):
        raise UsageError(f"{place} takes one value, not a list or a table")
    return str(value).lower() if isinstance(value, bool) else str(value)


def _warn_of_repeated_fields(command: click.Command, words: list[str]) -> None:
    """Warn of a field option that a valid command line has twice, since only the last is used."""
    takes_value = {
        flag
        for param in command.params
        if isinstance(param, click.Option) and not param.is_flag
        for flag in param.opts
    }
    given: dict[str, dict[str, None]] = {flag: {} for flag in _SINGLE_FIELDS}
    remaining = iter(words)
    while (word := next(remaining, "--")) != "--":
        flag, attached, value = word.partition("=")
        if flag in takes_value and not attached:
            value = next(remaining, "")
        if flag in given:
            given[flag].pop(value, None)
            given[flag][value] = None
    for flag, fields in given.items():
        if len(fields) > 1:
            either, joined = "{" + "|".join(fields) + "}", " ".join(f"{{{f}}}" for f in fields)
            Warnings().warn(
                f"{flag} is given {len(fields)} times, and only the last, {[*fields][-1]!r}, is "
                f"used. For the first that has a value, give {flag} {either!r}. To join them, give "
                f"{flag} {joined!r}."
            )
