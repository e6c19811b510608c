"""This module puts new options into force while the daemon runs."""

from __future__ import annotations

import logging
from collections.abc import Callable

from rnpstream.daemon.config import DaemonConfig
from rnpstream.daemon.stages import Stages
from rnpstream.errors import UsageError

log = logging.getLogger(__name__)

# Returns the options if they have been read again since the last call, and otherwise None. Its
# `reading`, `retention` and `shards` are those in force. It raises a UsageError for bad options.
NewConfig = Callable[[], DaemonConfig | None]


def reload(stages: Stages, new_config: NewConfig) -> bool:
    """Apply new options, if there are any and all of them can be applied. Tell whether they were.

    The open micro-batch then is due, and its epoch publishes the difference that they make.
    """
    try:
        config = new_config()
        if config is None:
            return False
        _check(stages, config)
    except UsageError as error:
        log.error("Not reloaded: %s. The old options stay in force.", str(error).rstrip("."))
        return False
    if config == stages.config:
        log.info("Reloaded the config, in which no option of mining or alerts has changed.")
        return False
    stages.batcher.configure(config)
    with stages.rebuild.on_loss():
        stages.processor.configure(config)
    stages.notifier.configured()
    log.info("Reloaded the config.")
    return True


def _check(stages: Stages, config: DaemonConfig) -> None:
    batcher, needs_time = stages.batcher, config.retention.needs_time(config.mining.limits)
    untimed = batcher.tally.events and batcher.watermark.oldest is None
    if needs_time and untimed and not batcher.counts().held:
        raise UsageError(f"{needs_time} needs times, and the events have none")
