"""What commands are made of: options that also come from variables and a file, in sections."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from typing import Any

import click
import msgspec
from click.core import ParameterSource

from rnpstream.cli import logs
from rnpstream.errors import UsageError

Function = Callable[..., Any]
Decorator = Callable[[Function], Function]


class Option(click.Option):
    """`--min-users` is also RNPSTREAM_MIN_USERS, and `min-users` in the config file."""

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


class Parsed(click.ParamType[Any]):
    """A value that `parse` reads from text, or refuses with a UsageError."""

    def __init__(self, metavar: str, parse: Callable[[str], object]) -> None:
        self.name = metavar
        self._parse = parse

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self._parse(value) if isinstance(value, str) else value
        except UsageError as error:
            self.fail(str(error), param, ctx)


class _Command(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for param in self.get_params(ctx):
            if isinstance(param, click.Option) and (row := param.get_help_record(ctx)):
                sections.setdefault(getattr(param, "section", "General"), []).append(row)
        width = max(len(flag) for rows in sections.values() for flag, _ in rows)
        for title, rows in sections.items():
            with formatter.section(title):
                formatter.write_dl([(flag.ljust(width), text) for flag, text in rows])


def option(*names: str, **settings: Any) -> Decorator:
    """As `click.option`, with the `section` of the help that lists it."""
    return click.option(*names, cls=Option, **settings)


def bundle(name: str, section: str, *options: Decorator) -> Callable[[Function], Decorator]:
    """Make a function of some options into a decorator for commands.

    Such a command gains the options, and is passed only the function's result, as `name`.
    """

    def bundled(build: Function) -> Decorator:
        taken = list(inspect.signature(build).parameters)

        def decorate(function: Function) -> Function:
            @functools.wraps(function)
            def call(**values: Any) -> Any:
                built = build(**{key: values.pop(key) for key in taken})
                return function(**values, **{name: built})

            for add in reversed(options):
                add(call)
                vars(call)["__click_params__"][-1].section = section
            return call

        return decorate

    return bundled


def command(function: Function) -> click.Command:
    """A command named after the function, with the options that all commands have."""
    made = click.command(
        cls=_Command,
        short_help=str(function.__doc__).partition("\n")[0],  # else click cuts it to one line
        epilog="Any option can also be set in the config file, or by a variable: "
        "--log-level is RNPSTREAM_LOG_LEVEL. Flags win, then variables.",
    )(function)
    made.params += [
        Option(
            ["--config"],
            section="General",
            metavar="FILE",
            is_eager=True,
            expose_value=False,
            callback=_read_config,
            help="Take options from this TOML file.",
        ),
        Option(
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


def _read_config(ctx: click.Context, param: click.Parameter, path: str | None) -> None:
    if path is not None:
        from rnpstream.cli.config import defaults_from

        ctx.default_map = defaults_from(path, ctx)
