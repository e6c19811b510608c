import click
import pytest
from click.testing import CliRunner

from rnpstream.alerts.options import Alerting
from rnpstream.cli.flags import command
from rnpstream.cli.option_groups import alert_options, reading_options, retention_options
from rnpstream.errors import UsageError
from rnpstream.model.options import Retention
from rnpstream.util.times import DAY, HOUR, duration


@command
@reading_options
@retention_options()
@alert_options
def probe(reading, retention, alerting):
    return alerting


def parsed(line):
    runner = CliRunner()
    return runner.invoke(probe, line, standalone_mode=False, catch_exceptions=False).return_value


def test_options_are_bundled():
    assert parsed("--window 2d") is None
    assert parsed("--window 2d --alerts") == Alerting(enabled=True)
    assert parsed(
        "--window 2d --alerts --baseline 3w --alert-min-users 5 --alert-min-lift 1.5 "
        "--alert-significance 0.01 --alertmanager http://a --webhook https://b --alert-label k=v=w "
        "--alert-ignore ping --alert-ignore pong"
    ) == Alerting(
        enabled=True,
        baseline=21 * DAY,
        min_users=5,
        min_lift=1.5,
        ignored=("ping", "pong"),
        alertmanagers=("http://a",),
        webhooks=("https://b",),
        labels=(("k", "v=w"),),
    )


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--alerts", "needs a --window"),
        ("--window 2d --webhook http://a", "--webhook does nothing without --alerts"),
        ("--window 2d --alerts --baseline 1d", r"times the window \(2d\)"),
        ("--window 9000d --alerts", "100 years"),
        ("--window 2d --alerts --alert-min-lift nan", "above 1"),
        ("--window 2d --alerts --alert-significance 0", "between 0 and 1"),
        ("--window 2d --alerts --alert-label id=7", "id is taken"),
        ("--window 2d --alerts --alert-label a-b=7", "not a label"),
        ("--window 2d --alerts --alertmanager localhost:9093", "needs a URL"),
        ("--window 2d --alerts --webhook file:///secret", "needs a URL"),
        ("--window 2d --alerts --webhook http://ann:secret@host:port", "needs a URL"),
    ],
)
def test_wrong_usage_is_explained(line, message):
    with pytest.raises((UsageError, click.UsageError), match=message) as raised:
        parsed(line)
    assert "secret" not in str(raised.value)


def test_history_covers_every_period_of_the_latest_check():
    retention, watermark = Retention(window=2 * DAY, max_history=10), 100 * DAY + 5 * HOUR
    alerting = Alerting(baseline=5 * DAY)
    assert alerting.schedule(retention).span == 6 * DAY
    assert alerting.history(retention).window_start(watermark) <= 94 * DAY
    assert alerting.history(retention).max_history == 30


@pytest.mark.parametrize("horizons", ["5m 1h", "30m 4h 2d", "30m 4h 1d 1w 30d", "1m"])
def test_the_horizons_follow_from_the_window(horizons):
    lengths = [duration(text) for text in horizons.split()]
    schedule = Alerting().schedule(Retention(window=lengths[-1]))
    assert [horizon.length for horizon in schedule.horizons] == lengths
