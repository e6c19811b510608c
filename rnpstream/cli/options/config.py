"""The config file: options under their own names, for all commands or in a table for one."""

from __future__ import annotations

import tomllib
from collections.abc import Iterator
from difflib import get_close_matches
from pathlib import Path
from typing import Any, cast

import click

from rnpstream.errors import UsageError
from rnpstream.model.declaration import options_of
from rnpstream.model.options import Reporting

Table = dict[str, Any]


def defaults_from(path: str, ctx: click.Context) -> dict[str, object]:
    """The file's values for the running command, by parameter name, as they would be typed.

    One file can serve all commands, so a key that only another command knows is passed over.
    """
    program = cast(click.Group, ctx.find_root().command)
    options = {
        name: _options(program.get_command(ctx, name)) for name in program.list_commands(ctx)
    }
    shared = _load(path)
    tables = {name: shared.pop(name) for name in options if name in shared}
    _check_keys(shared, set(options).union(*options.values()), path)
    for name, table in tables.items():
        if not isinstance(table, dict):
            raise UsageError(f"{path}: {name} must be a table, headed [{name}]")
        _check_keys(table, set(options[name]), f"{path}, [{name}]")

    own = str(ctx.command.name)
    if own == "patterns":  # the daemon has applied the shared filters, or has had others
        filters = {each.name for each in options_of(Reporting)}
        shared = {k: value for k, value in shared.items() if k.replace("-", "_") not in filters}
    return {
        str(option.name): _as_typed(value, option, f"{path}: {key}")
        for table in (shared, tables.get(own, {}))
        for key, value in table.items()
        if (option := options[own].get(key.replace("_", "-")))
    }


def _load(path: str) -> Table:
    try:
        return tomllib.loads(Path(path).read_text("utf-8-sig"))
    except OSError as error:
        raise UsageError(f"can't read the config file {path}: {error.strerror}") from None
    except ValueError as error:
        raise UsageError(f"{path} is not valid TOML: {error}") from None


def _options(command: click.Command | None) -> dict[str, click.Option]:
    return {
        flag.removeprefix("--"): param
        for param in (command.params if command else ())
        for flag in param.opts
        if isinstance(param, click.Option) and flag.startswith("--") and flag != "--config"
    }


def _check_keys(table: Table, known: set[str], place: str) -> None:
    faults = []
    for key in table:
        if key.replace("_", "-") not in known:
            nearest = get_close_matches(key.lower(), known, n=1)
            faults.append(repr(key) + (f" (did you mean {nearest[0]!r}?)" if nearest else ""))
    if faults:
        raise UsageError(f"{place}: unknown option {', '.join(faults)}")


def _as_typed(value: object, option: click.Option, place: str) -> object:
    if not option.multiple:
        return _text(value, place)
    if isinstance(value, dict):
        return list(_pairs(value, place))
    return [_text(one, place) for one in (value if isinstance(value, list) else [value])]


def _pairs(table: Table, place: str, prefix: str = "") -> Iterator[str]:
    """A table as KEY=VALUE texts. TOML makes nested tables of a key with dots."""
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _pairs(value, place, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}={_text(value, place)}"


def _text(value: object, place: str) -> str:
    if isinstance(value, list | dict):
        raise UsageError(f"{place} takes one value, not a list or a table")
    return str(value).lower() if isinstance(value, bool) else str(value)
