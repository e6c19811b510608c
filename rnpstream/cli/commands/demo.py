"""This module defines `rnpstream demo`, which runs the daemon on a simulated shop."""

from __future__ import annotations

import logging
from typing import TYPE_CHECKING

from rnpstream.alerts.options import Alerting
from rnpstream.cli.commands.run import DEFAULT_LISTEN
from rnpstream.cli.options.command import command, option
from rnpstream.cli.output import json_option, print_json
from rnpstream.model import kinds
from rnpstream.model.options import DEFAULT_MAX_HISTORY, Mining, Reporting, Retention
from rnpstream.util.times import DAY

if TYPE_CHECKING:
    from rnpstream.demo.source import ShopSource

log = logging.getLogger(__name__)

_TITLE = "A simulated shop: what people keep doing again, over the last two days"
_BATCH = 400  # events, about a quarter of a day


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
    from rnpstream.demo.source import ShopSource

    source = ShopSource(seed, live, speed)
    log.info("This shop, its customers and all that they do are simulated.")
    if events:
        _print_events(source)
        return

    from rnpstream.cli.running import run_source
    from rnpstream.daemon.config import DaemonConfig

    config = DaemonConfig(
        mining=Mining(top=100, max_length=3),
        retention=Retention(window=2 * DAY, max_history=DEFAULT_MAX_HISTORY),
        reporting=Reporting(only="closed", min_length=2),
        batch=_BATCH,
        alerting=Alerting(),
    )
    address = None if listen == "off" else listen or (DEFAULT_LISTEN if live else None)
    tally = run_source(source, config, _TITLE, as_json, address, progress=source.progress)
    log.info("%s", tally.summary())
    log.info("Now try your own data: rnpstream mine FILE --user ... --time ... --item ...")


def _print_events(source: ShopSource) -> None:
    while (events := source.take(_BATCH, timeout=0.1)) is not None:
        print_json({"user": user, "time": time, "item": item} for time, user, item in events)
