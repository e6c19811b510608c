"""This module makes a run a dry one, which prints what it would send and changes nothing.

Whatever a live daemon with the same options would notice is taken out before anything is opened:
the targets by `printed_targets`, and the receivers, the standby and the shards by `disarmed`.
"""

from __future__ import annotations

import logging
import os
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from rnpstream.daemon.config import DaemonConfig
from rnpstream.daemon.control import NewConfig
from rnpstream.daemon.parts import Targets
from rnpstream.errors import UsageError
from rnpstream.kafka.address import is_kafka
from rnpstream.model.records import Part
from rnpstream.sinks.base import Sink
from rnpstream.sinks.file import StreamSink
from rnpstream.util.secrets import SecretUrl

if TYPE_CHECKING:
    from rnpstream.cli.endpoints import Endpoints

log = logging.getLogger("rnpstream")


def begin_dry_run(
    ends: Endpoints, config: DaemonConfig, new_config: NewConfig, listen: str | None
) -> tuple[DaemonConfig, NewConfig]:
    """Log how this run differs from a real one. Return its config, and the source of later ones."""
    _refuse_named_pipes(ends)
    log.info("This is a dry run: it prints what it would send, and sends and saves nothing.")
    _log_start(ends)
    outputs = " and ".join(map(_shown, ends.outputs or ["-"]))
    log.info('Changes ("added", "updated", "removed") and "epoch" records would go to %s.', outputs)
    _log_alerts(ends, config)
    if ends.matches:
        log.info('"match" records would go to %s.', _shown(ends.matches))
    if ends.dead_letter:
        log.info('Dead letters ("rejected") would go to %s.', _shown(ends.dead_letter))
    if listen and listen != "off":
        log.info("The dashboard and the metrics would be served at %s.", listen)
    if config.standby:
        log.info("A dry run is no standby: it mines at once, and never takes over.")
    if config.shards:
        log.info("A dry run uses no Ray: it mines in this process, which gives the same records.")

    def reloaded() -> DaemonConfig | None:
        if (new := new_config()) is None:
            return None
        _log_alerts(ends, new)
        return disarmed(new)

    return disarmed(config), reloaded


def disarmed(config: DaemonConfig) -> DaemonConfig:
    """Return the config without receivers, standby or shards.

    Shards would take CPUs from the live daemon's cluster, and a local cluster opens ports.
    """
    alerting = config.alerting and replace(config.alerting, alertmanagers=(), webhooks=())
    return replace(config, alerting=alerting, standby=False, shards=None)


def printed_targets(ends: Endpoints, stack: ExitStack) -> Targets:
    """Return targets that print the dead letters and the matches, if a real run would send them."""

    def stdout(name: str | None, part: Part) -> Sink | None:
        return stack.enter_context(closing(StreamSink.stdout(part))) if name else None

    return Targets(
        dead_letter=stdout(ends.dead_letter, "dead_letters"),
        matches=stdout(ends.matches, "matches"),
    )


def _refuse_named_pipes(ends: Endpoints) -> None:
    for name in ends.sources:
        is_own = name == "-" or name.startswith(("/dev/", "/proc/"))  # as the shell's <(...) is
        if not is_own and os.path.exists(name) and Path(name).is_fifo():
            raise UsageError(
                f"{name} is a named pipe, so a dry run would take records from any daemon that "
                f"reads it. If none does, give - as the source, and add < {name}"
            )


def _log_start(ends: Endpoints) -> None:
    unused = [f"the state in {ends.state}"] if ends.state else []
    if ends.from_kafka:
        unused.append(f"the offsets of the group {ends.kafka.group_id}")
    if not ends.from_kafka:
        where = "from the beginning of the input"
    elif ends.kafka.start == "earliest":
        where = "from the oldest record in Kafka"
    else:
        where = "from the present end in Kafka (--from earliest would read what is there already)"
    without = f", without {' or '.join(unused)}" if unused else ""
    log.info("It reads as a first start does%s: %s.", without, where)


def _log_alerts(ends: Endpoints, config: DaemonConfig) -> None:
    if alerting := config.alerting:
        places = [
            *map(_shown, ends.outputs or ["-"]),
            *(f"the Alertmanager at {SecretUrl(url)}" for url in alerting.alertmanagers),
            *map(_shown, alerting.webhooks),
        ]
        log.info('"alert" records would go to %s.', " and ".join(places))


def _shown(name: str) -> str:
    """Return a target's name for the log, where a URL's path and password must not be."""
    if "://" in name and not is_kafka(name):
        return f"the webhook at {SecretUrl(name)}"
    return "stdout" if name == "-" else name
