import numpy as np
import pytest

from rnpstream.alerts.check import Traffic, p_value, predict, traffic_of
from rnpstream.util.times import DAY, HOUR


def baseline(spans, users=100, activity=2.0):
    traffic = Traffic(np.array([users] + [100] * spans), np.array([activity] + [2.0] * spans))
    return traffic, np.arange(spans + 1) > 0


@pytest.mark.parametrize(
    ("users", "activity", "lift"), [(100, 2, 1), (10, 1, 1), (300, 2, 3), (300, 1, 3), (200, 4, 8)]
)
def test_traffic_raises_the_expectation_and_never_lowers_it(users, activity, lift):
    counts = np.array([0, 5, 5, 5, 5, 5])
    expected = predict(counts, *baseline(5, users, activity), 30 * DAY, power=2)
    assert expected == pytest.approx(5.1 * lift)


@pytest.mark.parametrize("cycle", [24, 168])
def test_it_expects_what_this_time_of_day_or_week_had(cycle):
    counts = np.where(np.arange(337) % cycle == 0, 40, 0)
    assert predict(counts, *baseline(336), HOUR, power=1) == 40
    assert predict(np.roll(counts, 5), *baseline(336), HOUR, power=1) < 2


def test_p_values_of_ordinary_counts_are_small_no_more_often_than_they_say():
    traffic, usable = baseline(7)
    found = [
        p_value(counts, traffic, usable, predict(counts, traffic, usable, 30 * DAY, 1))
        for counts in np.random.default_rng(0).poisson(6, (2000, 8))
    ]
    assert 0.01 < np.mean(np.array(found) < 0.05) < 0.06


def test_counts_that_vary_weigh_less():
    steady, bursty = np.array([30, 5, 5, 5, 5]), np.array([30, 0, 0, 0, 20])
    assert p_value(steady, *baseline(4), 5) < 1e-8 < 1e-3 < p_value(bursty, *baseline(4), 5)


def test_a_bot_hardly_moves_the_activity():
    users = np.array([*range(100), *range(100), *[0] * 5000], np.int32)
    traffic = traffic_of(users, np.array([len(users), 100, 0]), 100)
    assert traffic.users.tolist() == [100, 100]
    assert traffic.activity.tolist() == [1.089, 1]
