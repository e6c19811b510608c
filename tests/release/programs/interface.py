"""Prints what users rely on in the commands and public names of this version, a fact a line.

Its arguments are words to try as the value of each flag, besides the choices that a flag lists.
"""

import inspect
import sys
import tempfile
from pathlib import Path

import click

import rnpstream
from rnpstream.cli.main import program
from rnpstream.sklearn import RNPVectorizer


def accepted(option):
    for word in [*getattr(option.type, "choices", ()), *sys.argv[1:]]:
        try:
            option.type.convert(word, option, None)
        except click.BadParameter:
            continue
        yield word


def command_facts(name, command, root, config):
    yield f"{name} is a command"
    required = [p.opts[0] for p in command.params if p.required and isinstance(p, click.Option)]
    yield f"{name} requires the flags {required}"
    arguments = [param for param in command.params if isinstance(param, click.Argument)]
    yield f"{name} requires {sum(argument.required for argument in arguments)} arguments"
    for at, argument in enumerate(arguments):
        yield f"{name} takes {'many' if argument.nargs < 0 else 'one'} as argument {at}"
    for option in command.get_params(click.Context(command, root)):
        if not isinstance(option, click.Option):
            continue
        for flag in option.opts + option.secondary_opts:
            yield f"{name} {flag} takes {'no' if option.is_flag else 'a'} value"
            if option.multiple:
                yield f"{name} {flag} can be repeated"
            if option.envvar:
                yield f"{name} {flag} is the variable {option.envvar}"
            for choice in accepted(option):
                yield f"{name} {flag} accepts {choice}"
            for key in {flag[2:], flag[2:].replace("-", "_")} if root else ():
                config.write_text(f'[{name}]\n"{key}" = "1"\n')
                line = ["--config", str(config)]
                context = command.make_context(name, line, root, resilient_parsing=True)
                if option.name in (context.default_map or {}):
                    yield f"{name} {flag} is the config key {key}"


def parameter_facts(name, function):
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except ValueError:  # it is built in
        return
    named = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    yield f"{name} requires {[p.name for p in named if p.default is p.empty]}"
    for at, parameter in enumerate(named):
        if parameter.kind is not parameter.POSITIONAL_ONLY:
            yield f"{name} takes {parameter.name} by keyword"
        if parameter.kind is not parameter.KEYWORD_ONLY:
            yield f"{name} takes {parameter.name} at position {at}"
        if parameter.default is not parameter.empty:
            yield f"{name} has the default {parameter.name}={parameter.default!r}"


def name_facts(name, thing, public):
    yield f"{name} is public"
    yield from parameter_facts(name, thing)
    if inspect.isclass(thing):
        for base in thing.__mro__:
            if base in public or not base.__module__.startswith("rnpstream"):
                yield f"{name} is a {base.__name__}"
        for attribute, value in inspect.getmembers(thing):
            if not attribute.startswith("_"):
                yield f"{name} has {attribute}"
                if inspect.isroutine(value):
                    yield from parameter_facts(f"{name}.{attribute}", value)


def facts(config):
    root = program.make_context("rnpstream", [], resilient_parsing=True)
    yield from command_facts("rnpstream", program, None, config)
    for name in program.list_commands(root):
        yield from command_facts(name, program.get_command(root, name), root, config)
    public = {name: getattr(rnpstream, name) for name in rnpstream.__all__}
    public["RNPVectorizer"] = RNPVectorizer
    for name, thing in public.items():
        yield from name_facts(name, thing, public.values())


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        print(*facts(Path(folder, "config.toml")), sep="\n")
