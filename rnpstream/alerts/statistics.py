"""This module predicts a pattern's repeat users, and gives the p-value of the real number.

A table of counts has a row for each pattern. Its first column is the window's repeat users, and the
others are those of the baseline periods.
"""

from __future__ import annotations

import sys
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import betainc, ndtri

from rnpstream.alerts.options import MOST_ITEMS
from rnpstream.util.arrays import Bools, Ints

Floats = NDArray[np.float64]

_PRIOR = 0.5  # Jeffreys': a pattern that nobody repeated is rare, not impossible
_LEAST_MEAN = 2  # users a period, below which a pattern tells too little about traffic
_LEAST_CONTROLS = 9
_SLOPE_DAMPING = 0.25  # keeps the line level when all patterns are about equally common


@dataclass(frozen=True, slots=True)
class Traffic:
    """How far each span lifts all patterns alike: a line in log lift against log commonness.

    When people come more often, a common pattern may double while a rare one rises thirtyfold.
    So neither the number of active users nor one median lift describes a surge.
    """

    levels: Floats
    slopes: Floats
    scatter: float = 0.0  # the relative variance of true lifts about the window's line

    def lifts(self, means: Floats) -> Floats:
        """Return each span's lift over the average period, for patterns with these mean counts."""
        lifts = np.exp(self.levels + np.log(means)[:, None] * self.slopes)
        scaled: Floats = lifts / lifts[:, 1:].mean(axis=1, keepdims=True)
        return scaled


def fit_traffic(tables: Sequence[Ints], users: Ints) -> Traffic:
    """Fit to the first table of control patterns that says enough, or else to active users."""
    for controls in tables:
        informative = controls[controls[:, 1:].mean(axis=1) >= _LEAST_MEAN]
        if len(informative) >= _LEAST_CONTROLS:
            return _fit_line(informative[np.argsort(informative[:, 1:].sum(axis=1), kind="stable")])
    return Traffic(np.log(np.maximum(users, 1)), np.zeros(len(users)))


def _fit_line(controls: Ints) -> Traffic:
    """Fit Tukey's resistant line, which outliers can't pull, through the outer thirds' medians."""
    means = controls[:, 1:].mean(axis=1)
    x = np.log(means)[:, None]
    y = np.log(controls + 1 / 6) - x  # a Poisson median lies about a sixth below the mean
    third = len(controls) // 3
    run = np.median(x[-third:]) - np.median(x[:third])
    rise = np.median(y[-third:], axis=0) - np.median(y[:third], axis=0)
    slopes = rise * run / (run**2 + _SLOPE_DAMPING)
    levels = np.median(y - x * slopes, axis=0)

    lifts = Traffic(levels, slopes).lifts(means)[:, 0]
    expected = means * lifts
    # The Poisson variance of the window's count and of the baseline's mean.
    noise = (expected + 1) * (1 + lifts / (controls.shape[1] - 1))
    beyond_noise = (((controls[:, 0] - expected) / ndtri(0.75)) ** 2 - noise) / expected**2
    return Traffic(levels, slopes, max(0.0, float(np.median(beyond_noise))))


def assess(counts: Ints, traffic: Traffic, usable: Bools) -> tuple[Floats, Floats]:
    """Return each pattern's expected count, and the p-value of its count in the window.

    Only the periods that `usable` marks for a pattern count. As in Farrington's outbreak detection,
    the model is quasi-Poisson: counts that vary between periods weigh less as evidence.
    """
    baseline, periods = counts[:, 1:] * usable, usable.sum(axis=1)
    totals = baseline.sum(axis=1)
    lifts = traffic.lifts((totals + _PRIOR) / periods)
    exposures = lifts[:, 1:] * usable
    exposure = exposures.sum(axis=1)

    fitted = exposures * (totals / exposure)[:, None]
    pearson = ((baseline - fitted) ** 2 / (fitted + _PRIOR)).sum(axis=1)
    dispersion = np.maximum(pearson / np.maximum(periods - 1, 1), 1)

    # The negative binomial tail: Poisson, with a rate that the baseline only estimates.
    expected = (totals + _PRIOR) * lifts[:, 0] / exposure
    shape = 1 / (1 / (totals / dispersion + _PRIOR) + traffic.scatter)
    mean = (totals / dispersion + _PRIOR) * lifts[:, 0] / exposure
    p_value = betainc(counts[:, 0] / dispersion, shape, mean / (mean + shape))
    return expected, np.where(counts[:, 0] > 0, p_value, 1.0)


def critical_p_value(significance: float, items: int, length: int) -> float:
    """Return Bonferroni's bound over all patterns that could have been tested.

    Those that were tested would not do, because the data chose them. Each length up to MOST_ITEMS
    has an equal share.
    """
    return max(significance / MOST_ITEMS * float(max(items, 2)) ** -length, sys.float_info.min)
