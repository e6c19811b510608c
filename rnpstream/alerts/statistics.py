"""How many users should repeat a pattern in the window, and how unlikely the real number is.

A table of counts has a row for each pattern. Its first column is the window's repeat_users, and
the others are those of the baseline's slices.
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
_LEAST_MEAN = 2  # users a slice, below which a pattern tells too little about traffic
_LEAST_PANEL = 9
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
        """For patterns with these mean counts, each span's lift over the average slice."""
        lifts = np.exp(self.levels + np.log(means)[:, None] * self.slopes)
        scaled: Floats = lifts / lifts[:, 1:].mean(axis=1, keepdims=True)
        return scaled


def fit_traffic(panels: Sequence[Ints], users: Ints) -> Traffic:
    """From the first table of ordinary patterns that tells enough, or else from active users."""
    for panel in panels:
        telling = panel[panel[:, 1:].mean(axis=1) >= _LEAST_MEAN]
        if len(telling) >= _LEAST_PANEL:
            return _fit_line(telling[np.argsort(telling[:, 1:].sum(axis=1), kind="stable")])
    return Traffic(np.log(np.maximum(users, 1)), np.zeros(len(users)))


def _fit_line(panel: Ints) -> Traffic:
    """Tukey's resistant line, through the medians of the outer thirds: outliers can't pull it."""
    means = panel[:, 1:].mean(axis=1)
    x = np.log(means)[:, None]
    y = np.log(panel + 1 / 6) - x  # a Poisson median lies about a sixth below the mean
    third = len(panel) // 3
    run = np.median(x[-third:]) - np.median(x[:third])
    rise = np.median(y[-third:], axis=0) - np.median(y[:third], axis=0)
    slopes = rise * run / (run**2 + _SLOPE_DAMPING)
    levels = np.median(y - x * slopes, axis=0)

    lifts = Traffic(levels, slopes).lifts(means)[:, 0]
    expected = means * lifts
    noise = (expected + 1) * (
        1 + lifts / (panel.shape[1] - 1)
    )  # of the window's and baseline's counts
    beyond_noise = (((panel[:, 0] - expected) / ndtri(0.75)) ** 2 - noise) / expected**2
    return Traffic(levels, slopes, max(0.0, float(np.median(beyond_noise))))


def assess(counts: Ints, traffic: Traffic, usable: Bools) -> tuple[Floats, Floats]:
    """Each pattern's expected count, and the chance of one as high as the window's.

    Only the slices that `usable` marks for a pattern count. As in Farrington's outbreak detection
    the model is quasi-Poisson: counts that vary between slices weigh less as evidence.
    """
    baseline, slices = counts[:, 1:] * usable, usable.sum(axis=1)
    totals = baseline.sum(axis=1)
    lifts = traffic.lifts((totals + _PRIOR) / slices)
    exposures = lifts[:, 1:] * usable
    exposure = exposures.sum(axis=1)

    fitted = exposures * (totals / exposure)[:, None]
    pearson = ((baseline - fitted) ** 2 / (fitted + _PRIOR)).sum(axis=1)
    dispersion = np.maximum(pearson / np.maximum(slices - 1, 1), 1)

    # The negative binomial tail: Poisson, with a rate that the baseline only estimates.
    expected = (totals + _PRIOR) * lifts[:, 0] / exposure
    shape = 1 / (1 / (totals / dispersion + _PRIOR) + traffic.scatter)
    mean = (totals / dispersion + _PRIOR) * lifts[:, 0] / exposure
    chance = betainc(counts[:, 0] / dispersion, shape, mean / (mean + shape))
    return expected, np.where(counts[:, 0] > 0, chance, 1.0)


def critical_chance(significance: float, items: int, length: int) -> float:
    """Bonferroni's bound over all patterns that could have been tested, not only those that were.

    Which ones are tested depends on the data. Each length up to MOST_ITEMS has an equal share.
    """
    return max(significance / MOST_ITEMS * float(max(items, 2)) ** -length, sys.float_info.min)
