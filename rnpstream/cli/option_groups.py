"""This module defines the groups of options that commands share.

Each is a decorator, which gives a command its flags and passes it one argument made of them.
"""

from __future__ import annotations

import functools
import glob
import logging
import os
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from rnpstream.alerts.options import Alerting
from rnpstream.analysis.options import NO_SPLIT, Listing, Progress, Split
from rnpstream.cli.flags import (
    Decorator,
    Function,
    InputTable,
    given,
    input_tables,
    is_set,
    option,
    option_group,
    sources_argument,
    values_with,
)
from rnpstream.cluster.options import Sharding
from rnpstream.decoding.options import Reading
from rnpstream.errors import UsageError
from rnpstream.kafka.address import is_kafka, parse_address
from rnpstream.model import kinds
from rnpstream.model.declaration import build, options_of
from rnpstream.model.limits import Limits
from rnpstream.model.options import Mining, PatternFilters, Retention
from rnpstream.sources.formats.registry import format_names
from rnpstream.sources.inputs import COMMON_OPTIONS, InputSpec, check_inputs, sources_of

if TYPE_CHECKING:
    from rnpstream.api.inputs import Loaded
    from rnpstream.engine.shard import OpenShards

log = logging.getLogger("rnpstream")


def _note_defaults(mining: Mining) -> Mining:
    if not any(map(is_set, ("minsup", "top", "best"))):
        notice = "With neither --minsup nor --top nor --best, using --top %d --max-length %d."
        log.info(notice, mining.top, mining.max_length)
    return mining


def _if_switched_on(alerting: Alerting) -> Alerting | None:
    if alerting.enabled:
        alerting.schedule(Retention(window=click.get_current_context().params["window"]))
        return alerting
    # Whoever names a receiver and forgets --alerts would otherwise wait for ever.
    for declared in options_of(Alerting) if not is_set("alerts") else ():
        if is_set(declared.name):
            raise UsageError(f"{declared.flag} does nothing without --alerts")
    return None


def _open_shards(sharding: Sharding) -> OpenShards | None:
    if not sharding.address:
        if given("shard_cpus") or given("shard_timeout"):
            raise UsageError("--shard-cpus and --shard-timeout need --ray")
        return None
    from rnpstream.cluster.connection import Cluster

    return click.get_current_context().with_resource(closing(Cluster(sharding))).open


def mining_options(function: Function) -> Function:
    """Add the options of mining, which include the limits."""
    mining = option_group("mining", "Mining", Mining, _note_defaults, takes=["limits"])
    return limits_options(mining(function))


def configured_inputs(sources: Sequence[str], reading: Reading) -> tuple[InputSpec, ...]:
    """Return the inputs of the running command, or none if its config has no `[[input]]`.

    The sources of the command line are then inputs too, and have the top-level options. One that
    an `[[input]]` has as well is read once, with the options of that.
    """
    tables = [_input_of(table) for table in input_tables()]
    if not tables:
        return ()
    paths = {os.path.realpath(path) for each in tables for path in each.sources}
    files = [s for s in sources if not is_kafka(s) and os.path.realpath(s) not in paths]
    topics = {each.name: each for each in (_topic(s, reading) for s in sources if is_kafka(s))}
    for each in tables:
        topics.pop(each.name, None)
    inputs = (*([InputSpec(tuple(files), reading)] if files else []), *topics.values(), *tables)
    check_inputs(inputs)
    if len(inputs) > len(tables):
        log.info("Reading the sources of the command line, and also those of [[input]].")
    return inputs


def file_inputs(files: Sequence[str], reading: Reading) -> tuple[InputSpec, ...]:
    """Return the inputs of a command that reads files, from its arguments and its config."""
    return configured_inputs(files, reading) or (InputSpec(tuple(files), reading),)


def _input_of(table: InputTable) -> InputSpec:
    values, params = values_with(table), click.get_current_context().params
    for name in COMMON_OPTIONS:
        if name in values and values[name] != params[name]:
            raise UsageError(
                f"{table.place}: {name.replace('_', '-')} is the same for all inputs, so set it "
                "above the first table"
            )
    try:
        reading, source = build(Reading, values), table.source
        if is_kafka(source):
            return _topic(source, reading)
    except UsageError as error:
        raise UsageError(f"{table.place}: {error}") from None
    path = os.path.expanduser(source)
    found = () if os.path.exists(path) else sorted(glob.glob(path, recursive=True))
    if "**" in path:  # it matches folders and their files alike
        found = list(filter(os.path.isfile, found))
    return InputSpec(tuple(found or [path]), reading, source)


def _topic(address: str, reading: Reading) -> InputSpec:
    topic = parse_address(address).topic
    return InputSpec((address,), reading, f"the topic {topic}", topic)


@dataclass(frozen=True, slots=True)
class CommandInput:
    """This holds a command's files, or else its `--state`, and how to read them."""

    inputs: tuple[InputSpec, ...]
    state: Path | None
    reading: Reading  # the top-level options
    retention: Retention
    limits: Limits

    @property
    def files(self) -> list[str]:
        return sources_of(self.inputs)

    def load(self, progress: Progress, split: Split = NO_SPLIT) -> Loaded:
        from rnpstream.api.inputs import load_files, load_state

        if self.state is not None:
            return load_state(self.state, self.limits, split, progress)
        return load_files(self.inputs, self.reading, self.retention, self.limits, split, progress)


def input_options(function: Function) -> Function:
    """Add the files or `--state`, how to read them, and the limits, as the argument `source`."""

    @functools.wraps(function)
    def call(
        files: tuple[str, ...],
        state: Path | None,
        reading: Reading,
        limits: Limits,
        retention: Retention,
        **others: Any,
    ) -> Any:
        if (files and given("state")) or not (files or state or input_tables()):
            raise UsageError(f"{function.__name__} needs either files or --state")
        # A daemon's config has both a state and inputs, and the state has what those gave.
        inputs = file_inputs(files, reading) if files or not state else ()
        for declared in () if inputs else options_of(Retention, Reading):
            if given(declared.name):
                raise UsageError(f"{declared.flag} is for files, and not for --state")
        source = CommandInput(inputs, None if inputs else state, reading, retention, limits)
        return function(source=source, **others)

    files = click.argument("files", nargs=-1, metavar="[FILE...]")
    state = option(
        "--state",
        type=click.Path(path_type=Path),
        metavar="DIR",
        help="Look at the window of a running or stopped daemon, instead of files. Its limits "
        "apply unless you give others.",
    )
    return files(state(reading_options(limits_options(retention_options()(call)))))


files_argument = sources_argument("files", "FILE...")
state_option = option(
    "--state",
    type=click.Path(path_type=Path),
    metavar="DIR",
    required=True,
    help="The folder that `run --state` was given.",
)


def reporting_options(streaming: bool = False, shared: bool = True) -> Decorator:
    section = "Which patterns to report"
    return option_group("filters", section, PatternFilters, streaming=streaming, shared=shared)


def retention_options(streaming: bool = False) -> Decorator:
    """The command must have `reading_options` too, whose `--group` this shares."""
    return option_group("retention", "Which events to keep", Retention, streaming=streaming)


_FORMATS = {"format": kinds.choice("FORMAT", *format_names())}

reading_options = option_group("reading", "Reading events", Reading, kinds=_FORMATS)
streaming_reading_options = option_group(
    "reading", "Reading events", Reading, streaming=True, kinds=_FORMATS
)
listing_options = option_group("listing", "Statistics", Listing)
split_options = option_group("split", "The two sides", Split)
limits_options = option_group("limits", "Limits on an occurrence", Limits)
alert_options = option_group("alerting", "Alerts", Alerting, _if_switched_on)
shard_options = option_group("shards", "Shards", Sharding, _open_shards)
