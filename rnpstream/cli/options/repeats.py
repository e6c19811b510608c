"""Warns of a field option that is given twice, since only the last is used."""

from __future__ import annotations

import click

from rnpstream.decoding.doubts import Doubts

_SINGLE = ("--user", "--time", "--tie-break", "--fill-down")


def warn_of_repeated_fields(command: click.Command, words: list[str]) -> None:
    """Look through a command line that is known to be valid."""
    takes_value = {
        flag
        for param in command.params
        if isinstance(param, click.Option) and not param.is_flag
        for flag in param.opts
    }
    given: dict[str, dict[str, None]] = {flag: {} for flag in _SINGLE}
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
            Doubts().warn(
                f"{flag} is given {len(fields)} times, and only the last, {[*fields][-1]!r}, is "
                f"used. For the first that has a value, give {flag} {either!r}. To join them, give "
                f"{flag} {joined!r}."
            )
