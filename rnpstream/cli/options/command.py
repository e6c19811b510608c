"""How a function becomes a command whose options also come from the environment and a file."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import click
import msgspec
from click.core import ParameterSource

from rnpstream.cli import logs
from rnpstream.cli.options.repeats import warn_of_repeated_fields
from rnpstream.decoding.options import UNUSUAL_INPUT
from rnpstream.errors import UsageError
from rnpstream.model.declaration import Kind, Option, build, options_of
from rnpstream.model.kinds import SWITCH

Function = Callable[..., Any]
Decorator = Callable[[Function], Function]

_LAST_SECTIONS = UNUSUAL_INPUT, "Shards", "General"  # so that the help begins with the common ones


class _Flag(click.Option):
    """A flag such as `--min-users`, which is also RNPSTREAM_MIN_USERS and a config key."""

    def __init__(self, *args: Any, section: str = "Options", **settings: Any) -> None:
        super().__init__(*args, **settings)
        self.section = section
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


class _KindType(click.ParamType[Any]):
    """A kind of value, in the form that click takes."""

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
        warn_of_repeated_fields(self, words)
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


def option(*names: str, **settings: Any) -> Decorator:
    """An option of one command alone, as `click.option` makes it.

    Its `type` may be a `Kind`, and `section` is the part of the help that lists it.
    """
    if isinstance(settings.get("type"), Kind):
        settings["type"] = _KindType(settings["type"])
    return click.option(*names, cls=_Flag, **settings)


def bundle(
    name: str,
    section: str,
    cls: type[Any],
    finish: Function = lambda built: built,
    *,
    streaming: bool = False,
    kinds: Mapping[str, Kind] | None = None,
    takes: Sequence[str] = (),
) -> Decorator:
    """A decorator that gives a command all the options which a class declares.

    The command is passed only `finish(instance)`, as the argument `name`. `kinds` replaces the
    kinds of some options. `takes` names the outer bundles that are fields of the class too.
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
            _click_option(each, section)(call)
        return call

    return decorate


def _click_option(declared: Option, section: str) -> Decorator:
    settings: dict[str, Any] = {
        "section": declared.section or section,
        "help": declared.description,
    }
    if declared.kind == SWITCH:
        settings |= {"is_flag": True}
    elif declared.collect:
        settings |= {"type": declared.kind, "multiple": True}
        settings["help"] += " Repeatable."
    else:
        settings |= {"type": declared.kind, "default": declared.default or None}
    return option(declared.flag, declared.name, **settings)


def command(function: Function) -> click.Command:
    """A command named after the function, with the options that all commands have."""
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


def given(name: str) -> bool:
    """Whether the running command's parameter was typed on the command line."""
    return click.get_current_context().get_parameter_source(name) is ParameterSource.COMMANDLINE


def is_set(name: str) -> bool:
    """Whether it was set in any way: by a flag, an environment variable or the config file."""
    return click.get_current_context().get_parameter_source(name) is not ParameterSource.DEFAULT


def _read_config(ctx: click.Context, param: click.Parameter, path: str | None) -> None:
    if path is not None:
        from rnpstream.cli.options.config import defaults_from

        ctx.default_map = defaults_from(path, ctx)
