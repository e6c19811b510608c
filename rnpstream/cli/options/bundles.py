"""The groups of options that commands share. Each decorator gives a command one argument."""

from __future__ import annotations

import functools
import logging
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from rnpstream.alerts.options import Alerting
from rnpstream.analysis.options import Highlighting, Listing, Split
from rnpstream.cli.files import CommandInput
from rnpstream.cli.options.command import Decorator, Function, bundle, given, is_set, option
from rnpstream.cluster.options import Sharding
from rnpstream.decoding.options import Reading
from rnpstream.errors import UsageError
from rnpstream.kafka.options import KafkaOptions
from rnpstream.model import kinds
from rnpstream.model.declaration import options_of
from rnpstream.model.limits import Limits
from rnpstream.model.options import Mining, Reporting, Retention
from rnpstream.sources.formats.registry import format_names

if TYPE_CHECKING:
    from rnpstream.engine.shards import OpenShards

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
    from rnpstream.cluster.shards import Cluster

    return click.get_current_context().with_resource(closing(Cluster(sharding))).open


def mining_options(function: Function) -> Function:
    """These include the limits."""
    mining = bundle("mining", "Mining", Mining, _note_defaults, takes=["limits"])
    return limits_options(mining(function))


def input_options(function: Function) -> Function:
    """The files or `--state`, how to read them, and the limits, as the one argument `source`."""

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


state_option = option(
    "--state",
    type=click.Path(path_type=Path),
    metavar="DIR",
    required=True,
    help="The folder that `run --state` was given.",
)


def reporting_options(streaming: bool = False) -> Decorator:
    return bundle("reporting", "Which patterns to report", Reporting, streaming=streaming)


def retention_options(streaming: bool = False) -> Decorator:
    """For a command that has `reading_options` too, whose `--group` this shares."""
    return bundle("retention", "Which events to keep", Retention, streaming=streaming)


_FORMATS = {"format": kinds.choice("FORMAT", *format_names())}

reading_options = bundle("reading", "Reading events", Reading, kinds=_FORMATS)
streaming_reading_options = bundle(
    "reading", "Reading events", Reading, streaming=True, kinds=_FORMATS
)
threshold_options = bundle("mining", "Mining", Mining)  # for a command that has `input_options`
listing_options = bundle("listing", "Statistics", Listing)
highlight_options = bundle("highlighting", "Highlights", Highlighting)
split_options = bundle("split", "The two sides", Split)
limits_options = bundle("limits", "Limits on an occurrence", Limits)
kafka_options = bundle("kafka", "Kafka", KafkaOptions)
alert_options = bundle("alerting", "Alerts", Alerting, _if_switched_on)
shard_options = bundle("shards", "Shards", Sharding, _open_shards)
