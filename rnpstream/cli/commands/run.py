"""This module defines `run` and `demo`, the commands that start the daemon."""

from __future__ import annotations

import logging
import signal
import sys
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from threading import Event
from typing import TYPE_CHECKING, Any

import click

from rnpstream.alerts.options import Alerting
from rnpstream.cli import logs
from rnpstream.cli.flags import command, option, option_group, sources_argument
from rnpstream.cli.option_groups import (
    alert_options,
    configured_inputs,
    mining_options,
    reporting_options,
    retention_options,
    shard_options,
    streaming_reading_options,
)
from rnpstream.cli.output import json_option, print_json
from rnpstream.daemon.config import DaemonConfig
from rnpstream.errors import UsageError
from rnpstream.kafka.options import KafkaOptions
from rnpstream.model import kinds
from rnpstream.model.declaration import options_of
from rnpstream.model.limits import Limits
from rnpstream.model.options import DEFAULT_MAX_HISTORY, Mining, PatternFilters, Retention
from rnpstream.sources.inputs import require_usable, sources_of
from rnpstream.util.times import DAY

if TYPE_CHECKING:
    from rnpstream.daemon.control import NewConfig

log = logging.getLogger("rnpstream")

DEFAULT_LISTEN = "127.0.0.1:8642"

_config_options = option_group(
    "config",
    "Streaming",
    DaemonConfig,
    takes=("reading", "mining", "filters", "retention", "alerting", "shards"),
)

_RELOADABLE_CLASSES = Mining, Limits, PatternFilters, Alerting, DaemonConfig
_RELOADABLE = {each.name for each in options_of(*_RELOADABLE_CLASSES, streaming=True)} - {"standby"}

_DEMO_TITLE = "A simulated shop: what people keep doing again, over the last two days"
_DEMO_BATCH = 400  # events, about a quarter of a day


@command
@sources_argument("sources", "SOURCE...")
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
@option(
    "--dry-run",
    is_flag=True,
    section="Output",
    help="Print what would be sent, and send and save nothing. It reads as a first start does, "
    "and is safe beside a live daemon with the same options.",
)
@json_option
@option_group("kafka", "Kafka", KafkaOptions)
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
    dry_run: bool,
    as_json: bool,
    kafka: KafkaOptions,
) -> None:
    """Keep the patterns of a stream current, and publish how they change.

    SOURCE is files, read in the order given, or - for stdin, or kafka://HOST:PORT/TOPIC.
    Files beside a topic are history: they are read first, and raise no alert or match. Each
    [[input]] in the config is a source with reading options of its own.
    SIGHUP makes the daemon read --config again.
    """
    config = replace(config, inputs=configured_inputs(sources, config.reading))
    sources = tuple(sources_of(config.inputs)) or sources
    new_config: NewConfig = _Reloader(config)

    from rnpstream.cli.dry_run import begin_dry_run, printed_targets
    from rnpstream.cli.endpoints import Endpoints
    from rnpstream.cli.running import run_source

    logs.log_times()
    ends = Endpoints(sources, output, dead_letter, state, follow, kafka, matches, reread_edited)
    ends.check(config)
    if dry_run:
        config, new_config = begin_dry_run(ends, config, new_config, listen)
        listen, output, as_json = "off", ("-",), True
    stop = Event()
    with ExitStack() as stack:
        source = stack.enter_context(closing(ends.open_source(config, stop)))
        any_port = listen is None and config.standby  # its leader may be on the same host
        if listen is None and source.live and (follow or ends.from_kafka):
            listen = DEFAULT_LISTEN
        targets = (
            printed_targets(ends, stack) if dry_run else ends.open_targets(stack, config.standby)
        )
        tally = run_source(
            source,
            config,
            sources[0] if len(sources) == 1 else f"{sources[0]} and {len(sources) - 1} more",
            as_json,
            listen=None if listen == "off" else listen,
            targets=targets,
            to_stdout=not output or "-" in output,
            progress=source.progress,
            stop=stop,
            any_port=any_port,
            new_config=new_config,
        )
    # An empty topic is no mistake, as an empty file is.
    if not stop.is_set() and (tally.records or not ends.from_kafka):
        require_usable(tally, source.decoders)
    else:
        for decoder in source.decoders:
            decoder.log_warnings()
    log.info("%s", tally.summary())


class _Reloader:
    """This notes each SIGHUP from its making on, and is the daemon's `NewConfig`.

    The command line is parsed again as a whole, so flags and the environment still win over the
    config file.
    """

    def __init__(self, config: DaemonConfig) -> None:
        self._config = config
        self._context = click.get_current_context()
        self._wanted = False
        if hasattr(signal, "SIGHUP"):
            signal.signal(signal.SIGHUP, self._note)
            signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGHUP])  # main() has blocked it

    def __call__(self) -> DaemonConfig | None:
        if not self._wanted:
            return None
        self._wanted = False
        level = log.level
        try:
            return self._read()
        except (UsageError, click.ClickException) as error:
            log.setLevel(level)  # parsing has set the new one
            text = error.format_message() if isinstance(error, click.ClickException) else error
            raise UsageError(str(text)) from None

    def _note(self, *_: object) -> None:
        self._wanted = True

    def _read(self) -> DaemonConfig:
        old, config = self._context, self._config
        with old.command.make_context(old.info_name, sys.argv[2:], old.parent) as new:
            fixed = [
                max(param.opts, key=len)
                for param in old.command.params
                if param.name not in _RELOADABLE
                and new.params.get(str(param.name)) != old.params.get(str(param.name))
            ]
            fixed += ["[[input]]"] if new.obj != old.obj else []
            if fixed:
                raise UsageError(f"{', '.join(fixed)} can't change without a restart")
            kept = {"reading": config.reading, "retention": config.retention, "shards": None}
            built: DaemonConfig = _reloadable_config(**new.params | kept)
        return replace(built, shards=config.shards, inputs=config.inputs)


@mining_options
@reporting_options(streaming=True)
@alert_options
@_config_options
def _reloadable_config(config: DaemonConfig, **_: Any) -> DaemonConfig:
    return config


@command
@option("--live", is_flag=True, help="Keep going, and serve the dashboard.")
@option(
    "--listen",
    metavar="HOST:PORT",
    help=f"Where to serve the dashboard, or off. Default: {DEFAULT_LISTEN} with --live, else off.",
)
@option("--events", is_flag=True, help="Print the shop's events as JSON Lines, and mine nothing.")
@option("--seed", type=kinds.COUNT_OR_ZERO, default=1, help="Which shop. Default: 1.")
@option("--speed", type=kinds.COUNT, default=1, help="Run N times as fast.")
@json_option
def demo(
    live: bool, listen: str | None, events: bool, seed: int, speed: int, as_json: bool
) -> None:
    """Watch the daemon mine a simulated shop.

    Twenty-five days pass in under twenty seconds. On the nineteenth, payments begin to fail, and
    shoppers go round checkout again and again. Within minutes, an alert names the loop.
    """
    from rnpstream.demo import ShopSource

    source = ShopSource(seed, live, speed)
    log.info("This shop, its customers and all that they do are simulated.")
    if events:
        while (taken := source.take(_DEMO_BATCH, timeout=0.1)) is not None:
            print_json({"user": user, "time": time, "item": item} for time, user, item in taken)
        return

    from rnpstream.cli.running import run_source
    from rnpstream.daemon.config import DaemonConfig

    config = DaemonConfig(
        mining=Mining(top=100, max_length=3),
        retention=Retention(window=2 * DAY, max_history=DEFAULT_MAX_HISTORY),
        filters=PatternFilters(only="closed", min_length=2),
        batch=_DEMO_BATCH,
        alerting=Alerting(),
    )
    address = None if listen == "off" else listen or (DEFAULT_LISTEN if live else None)
    tally = run_source(source, config, _DEMO_TITLE, as_json, address, progress=source.progress)
    log.info("%s", tally.summary())
    log.info("Now try your own data: rnpstream mine FILE --user ... --time ... --item ...")
