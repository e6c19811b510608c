"""This module runs a daemon with what the command line adds: stdout, the live view and HTTP."""

from __future__ import annotations

import gc
import logging
import os
import stat
import sys
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import replace
from threading import Event

from rnpstream.daemon.commit import Targets
from rnpstream.daemon.config import DaemonConfig
from rnpstream.daemon.loop import run_daemon
from rnpstream.daemon.observer import EpochResult, Observer
from rnpstream.decoding.tally import Tally
from rnpstream.sinks.stream import StreamSink
from rnpstream.sources.base import Source

log = logging.getLogger("rnpstream")


def run_source(
    source: Source,
    config: DaemonConfig,
    title: str,
    as_json: bool = False,
    listen: str | None = None,
    targets: Targets | None = None,
    to_stdout: bool = True,
    progress: Callable[[], tuple[int, int | None]] | None = None,
    stop: Event | None = None,
) -> Tally:
    """Run the daemon until it ends, and return the tally of its records.

    With `to_stdout`, a terminal gets the live view instead of JSON Lines, unless `as_json` is set.
    """
    targets = targets or Targets()
    observers: list[Observer] = []
    url = None
    with ExitStack() as stack:
        if listen:
            from rnpstream.web.server import serve

            site = stack.enter_context(serve(listen, config.retention))
            observers, url = [site], site.url
        on_stdout = to_stdout and sys.stdout.isatty() and not as_json
        if to_stdout and not on_stdout:
            stdout = stack.enter_context(closing(StreamSink.stdout()))
            targets = replace(targets, outputs=[*targets.outputs, stdout])
        # Whatever reads a pipe, such as jq, may be using the screen.
        screen_free = not to_stdout or stat.S_ISREG(os.fstat(sys.stdout.fileno()).st_mode)
        if on_stdout or (screen_free and sys.stderr.isatty()):
            from rnpstream.cli.terminal.live import LiveView

            view = LiveView(title, progress, stderr=not on_stdout, url=url)
            observers.append(stack.enter_context(view))
        else:
            observers.append(_AlertLog())
        gc.freeze()  # Numba's many objects never go away, so no collection need look at them
        return run_daemon(source, config, targets, observers, stop)


class _AlertLog(Observer):
    def committed(self, epoch: EpochResult) -> None:
        for alert in epoch.alerts:
            level = logging.WARNING if alert.status == "firing" else logging.INFO
            log.log(level, "Alert %s: %s", alert.status, alert.summary)
