"""This module turns a check's suspects into named incidents, so that one cause is one alert.

One loop lifts its parts, its rotations, and its mixtures with whatever else its users do. Any of
them may be the first to stand out, and what they have in common is those users.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

from rnpstream.alerts.check import Check, Finding
from rnpstream.alerts.repeats import MAX_SKIP
from rnpstream.alerts.sample import RepeatSample
from rnpstream.alerts.screen import Suspect
from rnpstream.alerts.status import AlertState, items_of, length_of
from rnpstream.model.limits import NO_LIMITS, Limits
from rnpstream.model.pattern import Itemsets

_MOST_SUSPECTS = 2000
_MOST_TESTS = 8  # that come to nothing, in one check
_MOST_ITEMS = 10  # from which a name is made
_EXPLAINED = 0.5  # the share of a suspect's excess users that an incident's must make up
_NAMED = 0.65  # the share of them that must repeat its name
_LOOSER_SKIP = 4

_BEAM = 24  # patterns of each length
_LONE_ITEM = 0.8  # its weight as a name: it wins only where it clearly explains more


@dataclass(frozen=True, slots=True)
class Incident:
    """Suspects that have one cause.

    Attributes:
        alert: The alert that it has already, if any.
        name: The finding that describes it best. It is None if the alert's name will do.
        members: The suspects' patterns, most surprising first.
    """

    alert: AlertState | None
    name: Finding | None
    members: list[Itemsets]


class Grouping:
    """Sorts the suspects of one check into known incidents and new ones.

    A suspect joins an incident only through the users that they share, so an alert that is firing
    hides no loop of other users.
    """

    def __init__(self, check: Check, horizon: int, tested: int, longest: int) -> None:
        self._check = check
        self._horizon = horizon
        self._tested = tested
        self._longest = longest
        self._users: dict[Suspect, Collection[int]] = {}

    def incidents(self, suspects: Sequence[Suspect]) -> Iterator[Incident]:
        check, left = self._check, self._one_for_each_pattern(suspects)
        for alert in check.alerts.ending_after(check.time - self._horizon):
            together = check.time - alert.fired <= alert.horizon // 2
            known = alert.items.union(alert.companions)
            if not any(together or known & items_of(suspect.itemsets) for suspect in left):
                continue
            horizon = max(alert.horizon, self._horizon)
            users = check.repeaters(alert.report.itemsets, alert.limits, horizon)
            members = [s for s in left if self._belongs(s, alert.items, users, together, alert)]
            left = _without(left, members)
            if members and alert.report.status == "firing":
                name = self._fuller_name(alert, users, members)
                yield Incident(alert, name, [member.itemsets for member in members])
        failures = 0
        while left and failures < _MOST_TESTS:
            seed, *left = left
            name = self._name(seed)
            if name is None:
                failures += 1
                left = [s for s in left if not self._resembles(s, seed)]
                continue
            users = check.repeaters(name.itemsets, name.limits, self._horizon)
            items = items_of(name.itemsets)
            members = [s for s in left if self._belongs(s, items, users, together=True)]
            left = _without(left, members)
            if name.repeat_users >= check.alerting.min_users:
                yield Incident(None, name, [member.itemsets for member in (seed, *members)])

    def _one_for_each_pattern(self, suspects: Sequence[Suspect]) -> list[Suspect]:
        """Keep each pattern under its most surprising limits, and look up who repeats it."""
        best: dict[Itemsets, Suspect] = {}
        for suspect in suspects:
            best.setdefault(suspect.itemsets, suspect)
        kept, sample = list(best.values())[:_MOST_SUSPECTS], self._check.sample(self._horizon)
        for limits in {suspect.limits for suspect in kept}:
            alike = [suspect for suspect in kept if suspect.limits == limits]
            found = sample.repeaters([suspect.itemsets for suspect in alike], limits)
            self._users.update(zip(alike, found, strict=True))
        return kept

    def _excess(self, suspect: Suspect) -> int:
        return len(self._users[suspect]) - suspect.peak

    def _belongs(
        self,
        suspect: Suspect,
        items: frozenset[str],
        users: Collection[int],
        together: bool,
        alert: AlertState | None = None,
    ) -> bool:
        """Tell whether the incident with these items and users explains a suspect."""
        own, repeaters = items_of(suspect.itemsets), self._users[suspect]
        shared = sum(user in users for user in repeaters)
        if own == items:
            return True
        if own & items:
            if alert and alert.report.kind != "loop" and suspect.limits and not together:
                return False  # a later loop through an item also makes its users repeat the item
            return shared >= _EXPLAINED * self._excess(suspect) / (2 if own < items else 1)
        companion = together or (alert is not None and not own.isdisjoint(alert.companions))
        return companion and shared >= _EXPLAINED * len(repeaters)

    def _resembles(self, suspect: Suspect, seed: Suspect) -> bool:
        return items_of(suspect.itemsets) == items_of(seed.itemsets) and (
            suspect.limits == seed.limits
        )

    def _name(self, seed: Suspect) -> Finding | None:
        """Return the finding for the loop behind a suspect, or None if it is nothing unusual."""
        check, least = self._check, self._check.alerting.min_users
        before = check.long_ago if seed.gradual else None
        [own] = check.test(seed.itemsets, [seed.limits], self._horizon, before)
        if not check.stands_out(own, self._tested):
            return None
        name, limits = self._loop(seed, own)
        if len(name) > 1 and len(items := items_of(name)) == 1:
            [plain] = check.test((tuple(items),), [NO_LIMITS], self._horizon, before)
            if check.stands_out(plain, self._tested, check.kind(name) == "item"):
                return plain  # the item alone is the simpler name
        findings = [own]
        if name != seed.itemsets or own.repeat_users < least:
            looser = [limits, replace(limits, max_skip=_LOOSER_SKIP)] if limits else []
            views = [*looser, NO_LIMITS] if len(name) > 1 else [NO_LIMITS]
            findings = check.test(name, views, self._horizon, before)
        lone = check.kind(name) == "item"
        unusual = [f for f in findings if check.stands_out(f, self._tested, lone)]
        if not unusual:
            # A part must not fire in place of the whole, unless the whole is common.
            common = findings[0].expected > own.expected and bool(own.limits)
            return own if common and check.stands_out(own, self._tested, strict=True) else None
        return next((f for f in unusual if f.repeat_users >= least), unusual[0])

    def _loop(self, seed: Suspect, finding: Finding) -> tuple[Itemsets, Limits]:
        """Return what the suspect's users go round, and limits that it keeps to."""
        sample, users = self._check.sample(self._horizon), self._users[seed]
        least = _NAMED * max(len(users) - finding.expected, len(users) / 2)
        ignored, own = self._check.alerting.ignored, items_of(seed.itemsets)
        items = [item for item in sample.repeated_items(users, least) if item not in ignored]
        items = sorted(own.union(items[:_MOST_ITEMS]))

        def best(items: Sequence[str], limits: Limits) -> Itemsets:
            names = _names_for(sample, users, items, limits, least, self._longest)
            return next((name for name in names if own & items_of(name)), seed.itemsets)

        limits = seed.limits or Limits(max_skip=MAX_SKIP)
        name = best(items, limits)
        if not seed.limits and (len(name) == 1 or not own <= items_of(name)):
            # Busy users do many things between the steps, so only items that rose may be named.
            name, limits = best([i for i in items if self._rose(i, least)], NO_LIMITS), NO_LIMITS
        if length_of(name) == 1 and len(own) == 1:
            return seed.itemsets, seed.limits
        return name, limits

    def _rose(self, item: str, users: float) -> bool:
        """Tell whether about so many more users than expected repeat an item."""
        [finding] = self._check.test(((item,),), [NO_LIMITS], self._horizon)
        return finding.repeat_users >= max(finding.expected + users, 1.5 * finding.expected)

    def _fuller_name(
        self, alert: AlertState, users: Collection[int], members: Sequence[Suspect]
    ) -> Finding | None:
        """Return a name with more items, if most of the users repeat it. Names only grow."""
        for member in members:
            shared = sum(user in users for user in self._users[member])
            if items_of(member.itemsets) > alert.items and shared >= 0.8 * len(users):
                name = self._name(member)
                fuller = name and items_of(name.itemsets) > alert.items
                enough = max(self._check.alerting.min_users, 0.8 * len(users))
                return name if name and fuller and name.repeat_users >= enough else None
        return None


def _without(suspects: Sequence[Suspect], members: Sequence[Suspect]) -> list[Suspect]:
    gone = {member.itemsets for member in members}
    return [suspect for suspect in suspects if suspect.itemsets not in gone]


def _names_for(
    sample: RepeatSample,
    users: Collection[int],
    items: Sequence[str],
    limits: Limits,
    least: float,
    longest: int,
) -> list[Itemsets]:
    """Rank the patterns of these items by how much of the users' behaviour they account for.

    At least `least` of the users must repeat a pattern. No item comes twice in it, and each
    occurrence accounts for as many events as it has items. So a whole loop beats its parts, its
    rotations, and itself with some bystander.
    """
    scores: dict[Itemsets, float] = {}
    level: list[Itemsets] = [((item,),) for item in items]
    while level and length_of(level[0]) <= longest:
        found = zip(level, sample.repeaters(level, limits, users), strict=True)
        kept = {
            p: _score(p, list(by_user.values())) for p, by_user in found if len(by_user) >= least
        }
        scores |= kept
        beam = sorted(kept, key=lambda pattern: (-kept[pattern], pattern))[:_BEAM]
        level = list(dict.fromkeys(longer for p in beam for longer in _extensions(p, items)))
    return sorted(scores, key=lambda pattern: (-scores[pattern], len(pattern), pattern))


def _score(pattern: Itemsets, supports: list[int]) -> float:
    cap = sorted(supports)[(len(supports) - 1) * 9 // 10]  # so that bots weigh less
    length = length_of(pattern)
    return (length if length > 1 else _LONE_ITEM) * sum(min(n, cap) for n in supports)


def _extensions(pattern: Itemsets, items: Sequence[str]) -> Iterator[Itemsets]:
    held = items_of(pattern)
    for item in items:
        if item not in held:
            yield (*pattern, (item,))
            yield (*pattern[:-1], tuple(sorted((*pattern[-1], item))))
