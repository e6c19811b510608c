"""This module defines the groups of options that commands share.

Each is a decorator, which gives a command its flags and passes it one argument made of them.
"""

from __future__ import annotations

import functools
import logging
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from rnpstream.alerts.options import Alerting
from rnpstream.analysis.options import NO_SPLIT, Listing, Progress, Split
from rnpstream.cli.flags import Decorator, Function, given, is_set, option, option_group
from rnpstream.cluster.options import Sharding
from rnpstream.decoding.options import Reading
from rnpstream.errors import UsageError
from rnpstream.model import kinds
from rnpstream.model.declaration import options_of
from rnpstream.model.limits import Limits
from rnpstream.model.options import Mining, PatternFilters, Retention
from rnpstream.sources.formats.registry import format_names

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


@dataclass(frozen=True, slots=True)
class CommandInput:
    """This holds a command's files, or else its `--state`, and how to read them."""

    files: tuple[str, ...]
    state: Path | None
    reading: Reading
    retention: Retention
    limits: Limits

    def load(self, progress: Progress, split: Split = NO_SPLIT) -> Loaded:
        from rnpstream.api.inputs import load_files, load_state

        if self.state is not None:
            return load_state(self.state, self.limits, split, progress)
        return load_files(self.files, self.reading, self.retention, self.limits, split, progress)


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
        if (files and given("state")) or not (files or state):
            raise UsageError(f"{function.__name__} needs either files or --state")
        for declared in () if files else options_of(Retention, Reading):
            if given(declared.name):
                raise UsageError(f"{declared.flag} is for files, and not for --state")
        source = CommandInput(files, None if files else state, reading, retention, limits)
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


files_argument = click.argument("files", nargs=-1, required=True, metavar="FILE...")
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
