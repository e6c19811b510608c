"""This module reads the options of `run` again when the process gets SIGHUP."""

from __future__ import annotations

import logging
import signal
import sys
from dataclasses import replace
from typing import Any

import click

from rnpstream.alerts.options import Alerting
from rnpstream.cli.options.command import Decorator
from rnpstream.daemon.config import DaemonConfig
from rnpstream.errors import UsageError
from rnpstream.model.declaration import options_of
from rnpstream.model.limits import Limits
from rnpstream.model.options import Mining, Reporting

_CLASSES = Mining, Limits, Reporting, Alerting, DaemonConfig
_RELOADABLE = {each.name for each in options_of(*_CLASSES, streaming=True)} - {"standby"}


class Reloader:
    """Notes each SIGHUP from its making on, and is the daemon's `NewConfig`.

    The command line is parsed again as a whole, so flags and the environment still win over the
    config file. `options` are the decorators that make a `config` of the reloadable options.
    """

    def __init__(self, config: DaemonConfig, options: Decorator) -> None:
        self._config, self._options = config, options
        self._context = click.get_current_context()
        self._wanted = False
        signal.signal(signal.SIGHUP, self._note)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGHUP])  # main() has put it off

    def __call__(self) -> DaemonConfig | None:
        if not self._wanted:
            return None
        self._wanted = False
        logger = logging.getLogger("rnpstream")
        level = logger.level
        try:
            return self._read()
        except (UsageError, click.ClickException) as error:
            logger.setLevel(level)  # parsing has set the new one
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
            if fixed:
                raise UsageError(f"{', '.join(fixed)} can't change without a restart")
            kept = {"reading": config.reading, "retention": config.retention, "shards": None}
            built: DaemonConfig = self._options(_config_alone)(**new.params | kept)
        return replace(built, shards=config.shards)


def _config_alone(config: DaemonConfig, **_: Any) -> DaemonConfig:
    return config
