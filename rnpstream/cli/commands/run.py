"""This module defines `rnpstream run`, the command that starts the daemon."""

from __future__ import annotations

import logging
from contextlib import ExitStack, closing
from pathlib import Path
from threading import Event

import click

from rnpstream.cli import logs
from rnpstream.cli.options.bundles import (
    alert_options,
    kafka_options,
    mining_options,
    reporting_options,
    retention_options,
    shard_options,
    streaming_reading_options,
)
from rnpstream.cli.options.command import Function, bundle, command, option
from rnpstream.cli.output import json_option
from rnpstream.cli.reloading import Reloader
from rnpstream.daemon.config import DaemonConfig
from rnpstream.kafka.options import KafkaOptions

log = logging.getLogger("rnpstream")

DEFAULT_LISTEN = "127.0.0.1:8642"

_config_options = bundle(
    "config",
    "Streaming",
    DaemonConfig,
    takes=("reading", "mining", "reporting", "retention", "alerting", "shards"),
)


def _reloadable_options(function: Function) -> Function:
    return mining_options(
        reporting_options(streaming=True)(alert_options(_config_options(function)))
    )


@command
@click.argument("sources", metavar="SOURCE...", nargs=-1, required=True)
@streaming_reading_options
@mining_options
@reporting_options(streaming=True)
@retention_options(streaming=True)
@alert_options
@shard_options
@_config_options
@option("--follow", is_flag=True, section="Streaming", help="Wait for more, as tail -F does.")
@option(
    "--reread-edited",
    is_flag=True,
    section="Streaming",
    help="Read a file from its start though it was edited since --state last read it. Its records "
    "then count twice.",
)
@option(
    "--state",
    type=click.Path(path_type=Path),
    metavar="DIR",
    section="Streaming",
    help="Keep state in this folder, so that a restart goes on where this run stops.",
)
@option(
    "--listen",
    metavar="HOST:PORT",
    section="Streaming",
    help="Serve the dashboard, metrics and health here, or `off`. "
    f"Default: {DEFAULT_LISTEN} if the source ends only when stopped, else off.",
)
@option(
    "--output",
    metavar="TO",
    multiple=True,
    section="Output",
    help="- for stdout (default), a JSON Lines file, or kafka://HOST:PORT/TOPIC. Repeatable.",
)
@option("--dead-letter", metavar="TO", section="Output", help="Where rejected records go.")
@option(
    "--matches",
    metavar="TO",
    section="Output",
    help="Where the matches of --track go: a file, a topic, or a webhook's URL.",
)
@json_option
@kafka_options
def run(
    sources: tuple[str, ...],
    config: DaemonConfig,
    follow: bool,
    reread_edited: bool,
    state: Path | None,
    listen: str | None,
    output: tuple[str, ...],
    dead_letter: str | None,
    matches: str | None,
    as_json: bool,
    kafka: KafkaOptions,
) -> None:
    """Keep the patterns of a stream current, and publish how they change.

    SOURCE is files, read in the order given, or - for stdin, or kafka://HOST:PORT/TOPIC.
    SIGHUP makes the daemon read --config again.
    """
    reloader = Reloader(config, _reloadable_options)

    from rnpstream.cli.endpoints import Endpoints
    from rnpstream.cli.running import run_source

    logs.log_times()
    ends = Endpoints(sources, output, dead_letter, state, follow, kafka, matches, reread_edited)
    ends.check(config)
    stop = Event()
    with ExitStack() as stack:
        source = stack.enter_context(closing(ends.open_source(config, stop)))
        any_port = listen is None and config.standby  # its leader may be on the same host
        if listen is None and source.live and (follow or ends.from_kafka):
            listen = DEFAULT_LISTEN
        tally = run_source(
            source,
            config,
            sources[0] if len(sources) == 1 else f"{sources[0]} and {len(sources) - 1} more",
            as_json,
            listen=None if listen == "off" else listen,
            targets=ends.open_targets(stack, config.standby),
            to_stdout=not output or "-" in output,
            progress=source.progress,
            stop=stop,
            any_port=any_port,
            new_config=reloader,
        )
    # An empty topic is no mistake, as an empty file is.
    if not stop.is_set() and (tally.records or not ends.from_kafka):
        tally.require_usable(source.decoder)
    else:
        source.decoder.say_doubts()
    log.info("%s", tally.summary())
