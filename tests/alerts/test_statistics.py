import numpy as np
import pytest
from scipy import stats

from rnpstream.alerts.statistics import assess, critical_p_value, fit_traffic

USERS = np.full(8, 1000)
STEADY = fit_traffic([], USERS)
RATES = np.geomspace(2, 300, 200)


def assessed(row, traffic=STEADY, usable=(True,) * 7):
    expected, p_value = assess(np.array([row]), traffic, np.array([usable]))
    return expected[0], p_value[0]


def table(window_rates, seed=1):
    rates = np.column_stack([window_rates, *[RATES] * 7])
    return np.random.default_rng(seed).poisson(rates)


def assessed_all(counts):
    return assess(counts, fit_traffic([counts], USERS), np.ones((len(counts), 7), bool))


@pytest.mark.parametrize(("observed", "usual"), [(12, 0), (12, 3), (130, 100), (1, 40)])
def test_steady_counts_get_the_negative_binomial_tail(observed, usual):
    expected, p_value = assessed([observed] + [usual] * 7)
    assert expected == pytest.approx(usual + 0.5 / 7)
    assert p_value == pytest.approx(stats.nbinom.sf(observed - 1, 7 * usual + 0.5, 7 / 8))


def test_with_no_control_patterns_the_expectation_follows_active_users():
    traffic = fit_traffic([np.zeros((50, 8), int)], np.array([3000] + [1000] * 7))
    assert assessed([60] + [20] * 7, traffic)[0] == pytest.approx(60, rel=0.01)


@pytest.mark.parametrize(
    "window_rates",
    [RATES, RATES / 4, RATES * 3, 25 * RATES**0.6],
    ids=["steady", "lull", "more users", "more visits, which lift rare patterns most"],
)
def test_traffic_is_expected_and_p_values_are_honest(window_rates):
    runs = [assessed_all(table(window_rates, seed)) for seed in range(20)]
    expected, p_values = (
        np.mean([run[0] for run in runs], axis=0),
        np.ravel([run[1] for run in runs]),
    )
    assert expected == pytest.approx(window_rates, rel=0.25)
    assert 0.001 < np.mean(p_values < 0.05) < 0.06
    assert p_values.min() > 1e-5


def test_an_incident_in_a_fifth_of_the_control_patterns_does_not_pass_for_traffic():
    rates = RATES.copy()
    rates[::5] += 80
    expected, p_values = assessed_all(table(rates))
    assert np.median(expected / RATES) < 1.2
    assert p_values[:100:5].max() < 1e-6


def test_what_comes_once_a_week_is_no_surprise_unless_that_week_is_set_aside():
    weekly = [80, 0, 1, 0, 0, 0, 1, 75]
    assert assessed(weekly)[1] > 0.01
    assert assessed(weekly, usable=(True,) * 6 + (False,))[1] < 1e-30


def test_more_items_and_longer_patterns_need_more_evidence():
    assert critical_p_value(0.06, 100, 1) == pytest.approx(1e-4)
    assert critical_p_value(0.06, 100, 3) == pytest.approx(1e-8)
    assert critical_p_value(0.06, 10**6, 500) > 0  # findings are ranked by dividing by it
