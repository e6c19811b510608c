"""The options of `--alerts`, bundled into an `Alerting`, or into None without it."""

from __future__ import annotations

import re

import click

from rnpstream.alerts.options import (
    DEFAULT_MIN_LIFT,
    DEFAULT_MIN_USERS,
    DEFAULT_SIGNIFICANCE,
    DEFAULT_SLICES,
    Alerting,
)
from rnpstream.cli import values
from rnpstream.cli.frame import Parsed, bundle, option
from rnpstream.errors import UsageError
from rnpstream.options import Retention


def _url(text: str) -> str:
    from rnpstream.sinks.http import Address

    Address(text)
    return text


def _label(text: str) -> tuple[str, str]:
    name, _, value = text.partition("=")
    if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name) or not value or not value.isprintable():
        raise UsageError(f"{text!r} is not a label such as team=checkout")
    if name == "id":
        raise UsageError("the label id is taken: it tells one alert from another")
    return name, value


_URL = Parsed("URL", _url)


@bundle(
    "alerting",
    "Alerts",
    option(
        "--alerts",
        is_flag=True,
        help="Alert when far more users repeat a pattern than before. Needs --window.",
    ),
    option(
        "--baseline",
        type=values.DURATION,
        help=f"Compare the window with the D before it. Default: {DEFAULT_SLICES} windows.",
    ),
    option(
        "--alert-min-users",
        type=values.COUNT,
        help=f"At least N users must repeat the pattern. Default: {DEFAULT_MIN_USERS}.",
    ),
    option(
        "--alert-min-lift",
        type=float,
        metavar="X",
        help=f"They must be X times as many as expected. Default: {DEFAULT_MIN_LIFT:g}.",
    ),
    option(
        "--alert-significance",
        type=float,
        metavar="P",
        help="The chance of a false finding that one check may take, over all patterns. "
        f"Default: {DEFAULT_SIGNIFICANCE:g}.",
    ),
    option(
        "--alertmanager",
        type=_URL,
        multiple=True,
        help="Send alerts to this Prometheus Alertmanager too. Repeatable.",
    ),
    option(
        "--alert-label",
        type=Parsed("NAME=V", _label),
        multiple=True,
        help="A label for Alertmanager to route by. Repeatable.",
    ),
    option("--webhook", type=_URL, multiple=True, help="POST each alert record here. Repeatable."),
)
def alert_options(
    alerts: bool,
    baseline: int | None,
    alert_min_users: int | None,
    alert_min_lift: float | None,
    alert_significance: float | None,
    alertmanager: tuple[str, ...],
    alert_label: tuple[tuple[str, str], ...],
    webhook: tuple[str, ...],
) -> Alerting | None:
    context = click.get_current_context()
    if not alerts:
        _refuse_idle_options(context)
        return None
    alerting = Alerting(
        baseline,
        alert_min_users or DEFAULT_MIN_USERS,
        DEFAULT_MIN_LIFT if alert_min_lift is None else alert_min_lift,
        DEFAULT_SIGNIFICANCE if alert_significance is None else alert_significance,
        alertmanager,
        webhook,
        alert_label,
    )
    alerting.schedule(Retention(window=context.params["window"]))
    return alerting


def _refuse_idle_options(context: click.Context) -> None:
    """Whoever names a receiver and forgets --alerts would otherwise wait for ever."""
    if context.get_parameter_source("alerts") is not click.core.ParameterSource.DEFAULT:
        return
    for name, value in context.params.items():
        if name.startswith(("alert_", "alertmanager", "baseline", "webhook")) and value:
            raise UsageError(f"--{name.replace('_', '-')} does nothing without --alerts")
