"""This module runs a daemon with what the command line adds: stdout, the live view and HTTP."""

from __future__ import annotations

import errno
import gc
import logging
import os
import stat
import sys
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from threading import Event, Timer
from typing import TYPE_CHECKING

from rnpstream.daemon.config import DaemonConfig
from rnpstream.daemon.control import NewConfig
from rnpstream.daemon.observers import EpochResult, Observer
from rnpstream.daemon.parts import Targets
from rnpstream.daemon.run import run_daemon
from rnpstream.decoding.result import Tally
from rnpstream.errors import RnpstreamError, UsageError
from rnpstream.sinks.file import StreamSink
from rnpstream.sources.base import Source

if TYPE_CHECKING:
    from rnpstream.alerts.status import Detection
    from rnpstream.model.pattern import Pattern
    from rnpstream.model.records import Alert, Epoch
    from rnpstream.web.snapshot import SiteSnapshot

log = logging.getLogger("rnpstream")

_LEASE_WAIT = 10.0  # seconds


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
    any_port: bool = False,
    new_config: NewConfig = lambda: None,
) -> Tally:
    """Run the daemon until it ends, and return the tally of its records.

    With `to_stdout`, a terminal gets the live view instead of JSON Lines, unless `as_json` is set.
    With `any_port`, a free port on loopback is used if that of `listen` is taken.
    """
    targets = targets or Targets()
    observers: list[Observer] = []
    url = None
    with ExitStack() as stack:
        if listen:
            site = _serve(stack, listen, any_port, config, targets)
            site.configured(config)  # the daemon does so only once it has read its state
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
            observers.append(_AlertLog(source.live))
        gc.freeze()  # Numba's many objects never go away, so no collection need look at them
        return run_daemon(source, config, targets, observers, stop, new_config)


def _serve(
    stack: ExitStack, listen: str, any_port: bool, config: DaemonConfig, targets: Targets
) -> SiteSnapshot:
    """Serve HTTP. A taken port is wrong usage, unless this is a second daemon of the same job."""
    from rnpstream.web.server import serve

    try:
        return stack.enter_context(serve(listen, config.retention))
    except UsageError as error:
        if getattr(error.__context__, "errno", None) != errno.EADDRINUSE:
            raise
        if any_port:
            log.info("%s is taken, so the daemon serves on a free port.", listen)
            return _serve(stack, "127.0.0.1:0", False, config, targets)
        if config.standby:
            raise RnpstreamError(str(error)) from None
        _refuse_if_lease_is_held(targets)
        raise


def _refuse_if_lease_is_held(targets: Targets) -> None:
    if group := targets.group:
        from rnpstream.kafka.wire.errors import StoppedError

        giving_up = Timer(_LEASE_WAIT, group.lease.release)  # the brokers may be down
        giving_up.start()
        try:
            with suppress(StoppedError):
                group.lease.acquire()
        finally:
            giving_up.cancel()


class _AlertLog(Observer):
    """Logs each alert, and at a first start on a live source why none can fire yet.

    The detector says that too, but only once an event has come.
    """

    def __init__(self, live: bool) -> None:
        self._awaits_events = live

    def restored(
        self, patterns: Sequence[Pattern], record: Epoch | None, alerts: Sequence[Alert]
    ) -> None:
        self._awaits_events &= record is None or record.time is None

    def alerting(self, status: Detection, deliveries: object) -> None:
        if self._awaits_events and status.quiet and not status.quiet_until:
            log.info("%s", status.quiet)
        self._awaits_events = False

    def committed(self, epoch: EpochResult) -> None:
        for alert in epoch.alerts:
            level = logging.WARNING if alert.status == "firing" else logging.INFO
            log.log(level, "Alert %s: %s", alert.status, alert.summary)
