"""This module groups findings into incidents, and names each.

One new loop lifts its parts, its rotations, and its mixtures with whatever else its users do.
What they have in common is those users.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from rnpstream.alerts.findings import Finding, items_of, length_of
from rnpstream.model.pattern import Itemsets

RepeatUsers = Mapping[Itemsets, Mapping[str, int]]  # pattern → user who repeats it → support

_MOST_FINDINGS = 500
_MOST_OF_A_KIND = 12  # patterns of the same items
_EXPLAINED = 0.5  # the share of a pattern's excess that an incident's users must make up
_LONE_ITEM = 0.8  # its weight as a name: it wins only where it clearly explains more
_MOST = 0.8  # of a pattern's users
_SHARPER = 3  # how many times rarer a new name must be


@dataclass(slots=True)
class Incident:
    """Findings that have one cause, with the one that describes them best as their name.

    No finding is a member of two incidents of the same check.
    """

    name: Finding
    members: list[Finding]  # most significant first
    fuller_name: Finding | None = None  # for one that is known under a vague name

    @property
    def significant(self) -> bool:
        return any(member.significant for member in self.members)

    def related(self) -> list[Itemsets]:
        """Return the other patterns: those made of the name's items first, then by length."""
        own = items_of(self.name.itemsets)
        others = [member.itemsets for member in self.members if member is not self.name]
        return sorted(others, key=lambda other: (not items_of(other) <= own, length_of(other)))


def shortlist(findings: Iterable[Finding]) -> list[Finding]:
    """Return the most significant findings, varied and few enough to list their users."""
    kinds: Counter[frozenset[str]] = Counter()
    kept = []
    for finding in sorted(findings, key=Finding.rank):
        kinds[kind := items_of(finding.itemsets)] += 1
        if kinds[kind] <= _MOST_OF_A_KIND:
            kept.append(finding)
    return kept[:_MOST_FINDINGS]


def group(
    known: Sequence[Finding], ranked: Sequence[Finding], repeat_users: RepeatUsers
) -> list[Incident]:
    """Return an incident for each `known` name, and new ones for what those don't explain.

    It takes a significant finding to start an incident, but a weaker one may join it or name it.
    """
    incidents = [Incident(name, []) for name in known]
    left = _explain(incidents, ranked, repeat_users)
    for incident in incidents:
        incident.fuller_name = _fuller_name(incident, repeat_users)
    while (left := _explain(incidents, left, repeat_users)) and left[0].significant:
        trial = Incident(left[0], [])
        _explain([trial], left, repeat_users)
        # The name decides what else belongs: the first finding may be an item of two loops.
        incidents.append(Incident(_best_name(trial.members, repeat_users), [left.pop(0)]))
    for incident in incidents:
        incident.members.sort(key=Finding.rank)
    return incidents


def _explain(
    incidents: Sequence[Incident], findings: Sequence[Finding], repeat_users: RepeatUsers
) -> list[Finding]:
    """Add each finding to the incident that explains it best, and return those that none does."""
    if not incidents:
        return list(findings)
    names = [incident.name.itemsets for incident in incidents]
    involved = set[str]().union(*(repeat_users[name] for name in names))
    left = []
    for finding in findings:
        overlaps = [_overlap(finding, name, repeat_users) for name in names]
        related, _ = closest = max(overlaps)
        if (
            related
            or len(involved & repeat_users[finding.itemsets].keys()) >= _EXPLAINED * finding.excess
        ):
            incidents[overlaps.index(closest)].members.append(finding)
        else:
            left.append(finding)
    return left


def _overlap(finding: Finding, name: Itemsets, repeat_users: RepeatUsers) -> tuple[bool, int]:
    """Tell whether the finding is a part or a wider form of the name, and count shared users."""
    items, named = items_of(finding.itemsets), items_of(name)
    shared = len(repeat_users[finding.itemsets].keys() & repeat_users[name].keys())
    wider = not items.isdisjoint(named) and shared > _MOST * len(repeat_users[name])
    return items <= named or wider, shared


def _best_name(members: Sequence[Finding], repeat_users: RepeatUsers) -> Finding:
    """Return the pattern that accounts for most of what the first member's users did.

    Each occurrence accounts for as many events as the pattern has different items. So a whole loop
    beats its parts, its rotations, itself twice over, and itself with some bystander.
    """
    users = list(repeat_users[members[0].itemsets])
    supports = np.array(
        [[repeat_users[m.itemsets].get(user, 0) for user in users] for m in members]
    )
    items = np.array([len(items_of(member.itemsets)) for member in members])
    lengths = np.array([length_of(member.itemsets) for member in members])
    caps = np.quantile(supports, 0.9, axis=1, method="lower", keepdims=True)  # so bots weigh less
    scores = np.where(items > 1, items, _LONE_ITEM) * np.minimum(supports, caps).sum(axis=1)
    best = int(np.argmax(scores))
    # [pay][error][pay] says more than [pay][error], if it happens as often.
    fuller = (items == items[best]) & ((supports >= supports[best]).mean(axis=1) >= _MOST)
    return members[int(np.argmax(fuller * (lengths * (scores[best] + 1) + scores)))]


def _fuller_name(incident: Incident, repeat_users: RepeatUsers) -> Finding | None:
    """Return a name with more items, if it says much more. Names only grow, so they can't flap."""
    old = incident.name
    if not incident.significant:
        return None
    new = _best_name(incident.members, repeat_users)
    vague = length_of(old.itemsets) <= 2 or old.expected >= _SHARPER * max(new.expected, 1)
    fuller = items_of(new.itemsets) > items_of(old.itemsets) and new.excess >= _MOST * old.excess
    return new if vague and fuller else None
