"""The groups of options that commands share. Each decorator gives a command one argument."""

from __future__ import annotations

import logging
from contextlib import closing
from typing import TYPE_CHECKING

import click

from rnpstream.alerts.options import Alerting
from rnpstream.cli.options.command import Decorator, Function, bundle, given, is_set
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


def reporting_options(streaming: bool = False) -> Decorator:
    return bundle("reporting", "Which patterns to report", Reporting, streaming=streaming)


def retention_options(streaming: bool = False) -> Decorator:
    """For a command that has `reading_options` too, whose `--group` this shares."""
    return bundle("retention", "Which events to keep", Retention, streaming=streaming)


reading_options = bundle(
    "reading", "Reading events", Reading, kinds={"format": kinds.choice("FORMAT", *format_names())}
)
limits_options = bundle("limits", "Limits on an occurrence", Limits)
kafka_options = bundle("kafka", "Kafka", KafkaOptions)
alert_options = bundle("alerting", "Alerts", Alerting, _if_switched_on)
shard_options = bundle("shards", "Shards", Sharding, _open_shards)
