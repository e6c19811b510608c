"""This module predicts a pattern's repeat users, and gives the p-value of the real number.

Each array has an entry for the span that is judged, and then one for each span of the baseline,
newest first.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import betainc

from rnpstream.mining.compiled import kernel
from rnpstream.util.arrays import Bools, Ids, Ints
from rnpstream.util.times import DAY

Floats = NDArray[np.float64]

_PRIOR = 0.5  # Jeffreys': a pattern that nobody repeated is rare, not impossible
_CYCLES = DAY, 7 * DAY


class Traffic(NamedTuple):
    """How many users were active in each span, and how busy a typical one of them was."""

    users: Ints
    activity: Floats  # the geometric mean of their events, which a bot hardly moves


@kernel
def traffic_of(users: Ids, bounds: Ints, count: int) -> Traffic:
    """Measure the spans between falling bounds, in rows whose users are numbers below `count`."""
    events = np.zeros(count, np.int32)
    active, activity = np.zeros(len(bounds) - 1, np.int64), np.zeros(len(bounds) - 1)
    for span in range(len(active)):
        own, logs = users[bounds[span + 1] : bounds[span]], 0.0
        for user in own:
            events[user] += 1
        for user in own:
            if events[user]:
                active[span] += 1
                logs += np.log(events[user])
                events[user] = 0
        # Rounded, so that the order of a sum can't tip a decision.
        activity[span] = np.rint(np.exp(logs / max(active[span], 1)) * 1000) / 1000
    return Traffic(active, activity)


def predict(counts: Ints, traffic: Traffic, usable: Bools, length: int, power: int) -> float:
    """Return the count to expect, from the spans of the baseline that `usable` marks.

    It is the highest of the plain mean, the mean scaled up for traffic, and the means at this time
    of day and of the week. Nothing lowers it: few users may well be the ones who always repeat.
    A count is taken to grow with the users, and with this `power` of their activity.
    """
    spans = np.flatnonzero(usable)
    exposures = traffic.users * traffic.activity**power
    crowd = traffic.users[0] / traffic.users[spans].mean()
    lift = max(1.0, crowd, exposures[0] / exposures[spans].mean())
    expected = (counts[spans].sum() + _PRIOR) / len(spans) * lift
    for cycle in _CYCLES:
        alike = spans[(spans * length + length // 2) % cycle < length]
        if length < cycle and len(alike):
            expected = max(expected, counts[alike].mean())
    return float(min(expected, max(traffic.users[0], _PRIOR)))


def p_value(counts: Ints, traffic: Traffic, usable: Bools, expected: float) -> float:
    """Return the probability of the first count or more, if `expected` is its true mean.

    As in Farrington's outbreak detection, the model is quasi-Poisson: counts that vary between
    spans, beyond what their users explain, weigh less as evidence. The tail is the negative
    binomial's, since the baseline only estimates the rate.
    """
    if not counts[0]:
        return 1.0
    baseline, users = counts[usable], traffic.users[usable]
    fitted = users * (baseline.sum() / users.sum())
    pearson = ((baseline - fitted) ** 2 / (fitted + _PRIOR)).sum()
    dispersion = max(pearson / max(len(baseline) - 1, 1), 1)
    shape, mean = baseline.sum() / dispersion + _PRIOR, expected / dispersion
    return float(betainc(counts[0] / dispersion, shape, mean / (mean + shape)))
