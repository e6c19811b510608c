"""This module compares two sides, which are two groups of users or two spans of time."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Sequence
from datetime import UTC, tzinfo
from typing import NamedTuple

import numpy as np

from rnpstream.analysis.dataset import Dataset, Floats
from rnpstream.analysis.options import Progress, no_progress
from rnpstream.analysis.records import Difference, SideCounts
from rnpstream.analysis.wording import ratio_text, span_text
from rnpstream.errors import UsageError
from rnpstream.model.counts import SUPPORT, USERS
from rnpstream.model.options import Mining, PatternFilters
from rnpstream.model.pattern import Itemsets
from rnpstream.util.arrays import Ints, marked
from rnpstream.util.periods import wall_times
from rnpstream.util.text import counted, printable
from rnpstream.util.times import DAY, SECOND, duration_text, instant_text

SIGNIFICANT = 0.05  # the highest p that is called so

_LOPSIDED = 1.5  # from this ratio of the sides' items for each user, the reader is told
_USUAL_GROWTH = 3.0  # halving a threshold tends to give 2**3 times the patterns


class Sides(NamedTuple):
    """These are the two sides of a comparison. Neither is empty, and both number items alike."""

    a: Dataset
    b: Dataset
    a_label: str
    b_label: str
    at: int | None = None  # the time at which they were split, if they were

    @property
    def users(self) -> tuple[int, int]:
        return len(self.a.users), len(self.b.users)


def split_by(dataset: Dataset, users: Collection[str], label: str) -> Sides:
    """Side a is these users, who have the record that `label` names, and side b is the rest."""
    in_a = np.fromiter(map(users.__contains__, dataset.users), np.bool_, len(dataset.users))
    if not in_a.any():
        raise UsageError(f"--by leaves side a empty: no user with events has {label}")
    if in_a.all():
        raise UsageError(f"--by leaves side b empty: every user with events has {label}")
    a, b = dataset.of_users(in_a), dataset.of_users(~in_a)
    return Sides(a, b, f"with {label}", f"without {label}")


def split_at(dataset: Dataset, time: int, zone: tzinfo = UTC) -> Sides:
    """Side a is the events from this time on, and side b is those before."""
    if dataset.span is None:
        raise UsageError("--at needs events with times")
    (oldest, newest), [wall] = dataset.span, wall_times(np.array([time]), zone).tolist()
    text = instant_text(wall).removesuffix("T00:00:00Z")
    text = text if zone is UTC else f"{text.removesuffix('Z')} ({zone})"
    if not oldest < time <= newest:
        raise UsageError(
            f"--at leaves side {'a' if time > newest else 'b'} empty: the events run from "
            f"{instant_text(oldest)} to {instant_text(newest)}, and {text} does not part them"
        )
    later = dataset.times >= time
    return Sides(
        dataset.where(later), dataset.where(~later), f"from {text}", f"before {text}", time
    )


def compare(
    sides: Sides, mining: Mining, filters: PatternFilters, progress: Progress = no_progress
) -> list[Difference]:
    """Return each pattern that `mine` would report on either side, strongest evidence first."""
    found: dict[Itemsets, None] = {}
    complete = -1
    for done, side in enumerate(sides[:2]):
        progress("Mining each side", done, 2)
        patterns, minsup = side.mine(mining, filters)
        found |= dict.fromkeys(pattern.itemsets for pattern in patterns)
        complete += minsup  # with this support in all, a pattern is frequent on one side
    if not found:
        return []
    progress("Comparing", 0, None)
    itemsets, (users_a, users_b) = list(found), sides.users
    in_a, in_b = sides.a.count(itemsets), sides.b.count(itemsets)
    lengths = np.array([sum(map(len, pattern)) for pattern in itemsets])

    plain, statistic = _fisher(in_a[:, USERS], users_a, in_b[:, USERS], users_b)
    rivals = _rivals(in_a[:, SUPPORT] + in_b[:, SUPPORT], complete, lengths, len(sides.a.items))
    corrected = np.minimum(plain * rivals, 1.0)
    # The statistic orders those whose p is 1, or too small for a float.
    order = np.lexsort((lengths, -statistic, corrected))
    columns = order.tolist(), in_a[order].tolist(), in_b[order].tolist(), corrected[order].tolist()
    return [
        Difference(
            itemsets[index],
            SideCounts(*a),
            SideCounts(*b),
            a[USERS] * users_b / (b[USERS] * users_a) if b[USERS] else None,
            p,
        )
        for index, a, b, p in zip(*columns, strict=True)
    ]


def strongest(
    differences: Sequence[Difference], count: int
) -> tuple[list[Difference], list[Difference]]:
    """Return the first significant differences that favour side a, and those that favour side b.

    A pattern is passed over if it holds all the items of one before it, or the other way round.
    """
    for_a: list[Difference] = []
    for_b: list[Difference] = []
    for each in differences:
        if each.p > SIGNIFICANT:
            break
        chosen, items = for_a if each.ratio is None or each.ratio > 1 else for_b, _items(each)
        if len(chosen) < count and not any(
            items <= _items(c) or items >= _items(c) for c in chosen
        ):
            chosen.append(each)
    return for_a, for_b


def comparison_summary(sides: Sides, differences: Sequence[Difference]) -> str:
    a, b = (counted(users, "user") for users in sides.users)
    differing = sum(each.p <= SIGNIFICANT for each in differences)
    verdict = f"{differing:,} differ" if differing > 1 else f"{differing or 'none'} differs"
    return printable(
        f"Side a is {a} {sides.a_label}, and side b is {b} {sides.b_label}. "
        f"Of {counted(len(differences), 'pattern')}, {verdict} significantly (p ≤ {SIGNIFICANT})."
    )


def warnings_about(sides: Sides, differences: Sequence[Difference]) -> list[str]:
    """Return the caveats of a comparison, or what to try if it has no pattern."""
    if differences:
        return list(caveats(sides))
    highest = max(int(side.item_supports.max()) for side in (sides.a, sides.b))
    return [
        "No pattern reaches the threshold and passes the filters on either side; the commonest "
        f"item has a support of {highest:,}. Lower the threshold, or use --best 20."
    ]


def caveats(sides: Sides) -> Iterator[str]:
    """Yield a sentence for each thing that makes one side have more of every pattern."""
    a, b = sides.a, sides.b
    if sides.at is not None and a.span and b.span:
        after, before = a.span[1] - sides.at, sides.at - b.span[0]
        if max(after, before) > _LOPSIDED * min(after, before):
            unit = DAY if after > 5 * DAY else SECOND
            window = duration_text(max(round(2 * after / unit), 1) * unit)
            advice = "a later --at or a --where on time"
            if before > after:
                advice = f"--window {window} or an earlier --at"
            yield (
                f"Side a covers {span_text(after / SECOND)} and side b "
                f"{span_text(before / SECOND)}, and a longer span has more of every pattern. "
                f"For equal spans, give {advice}."
            )
            return
    ratio = float(a.lengths.mean() / b.lengths.mean())
    if max(ratio, 1 / ratio) >= _LOPSIDED:
        busier, other = ("a", "b") if ratio > 1 else ("b", "a")
        yield (
            f"Users on side {busier} have {ratio_text(max(ratio, 1 / ratio))} times as many items "
            f"as those on side {other}, which alone makes most patterns commoner there."
        )


def _items(difference: Difference) -> set[str]:
    return {item for itemset in difference.itemsets for item in itemset}


def _fisher(in_a: Ints, users_a: int, in_b: Ints, users_b: int) -> tuple[Floats, Floats]:
    """Return the p-values of Fisher's exact test (twice the smaller tail), and G statistics."""
    from scipy.stats import hypergeom  # slow to import

    from rnpstream.analysis.significance import g_statistic

    users = users_a + users_b
    tables, which = np.unique(np.column_stack([in_a, in_b]), axis=0, return_inverse=True)
    a, b = tables.T
    a_leads, both = a * users_b > b * users_a, a + b
    tails = hypergeom.sf(
        np.where(a_leads, a, b) - 1, users, both, np.where(a_leads, users_a, users_b)
    )
    statistic = g_statistic(a, users_a, both / users) + g_statistic(b, users_b, both / users)
    return np.minimum(2 * tails, 1.0)[which.ravel()], statistic[which.ravel()]


def _rivals(supports: Ints, complete: int, lengths: Ints, items: int) -> Floats:
    """For each pattern, the number of patterns that its p-value is corrected for.

    That is at least all of them. But a pattern whose support on both sides is below `complete` was
    found only because it leans to one side, and as common ones that don't were never seen. Their
    number is extrapolated from how the patterns multiply as the threshold falls.
    """
    reaching, reaching_twice = marked(supports >= complete), marked(supports >= 2 * complete)
    growth = math.log2(reaching / reaching_twice) if reaching_twice else _USUAL_GROWTH
    as_common = max(reaching, 1) * (complete / supports) ** max(growth, _USUAL_GROWTH)
    possible = np.exp(np.minimum(lengths * math.log(2 * items), 700)) / 2
    return np.asarray(np.maximum(len(supports), np.minimum(as_common, possible)))
