"""This module makes one check, which compares a window with its baseline on exact counts."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from rnpstream.alerts.findings import Finding, length_of
from rnpstream.alerts.incidents import Incident, RepeatUsers, group, shortlist
from rnpstream.alerts.options import Alerting
from rnpstream.alerts.statistics import assess, critical_p_value, fit_traffic
from rnpstream.model.counts import REPEAT_USERS
from rnpstream.model.pattern import Itemsets
from rnpstream.util.arrays import Bools, Ints

if TYPE_CHECKING:
    from rnpstream.engine.sequences import Sequences

Span = tuple[int, int]

_JOINING_P_VALUE = 0.001  # a p-value that is enough to join an incident
_CONTROL_ITEMS = 32
_CONTROL_STRIDES = (0, 1, 3, 7)


class Check:
    """One comparison, which gathers a finding for each pattern that it is asked to test.

    It counts each pattern exactly, and changes nothing in the sequences. `spans` are the window and
    then the baseline periods, and `users` says how many were active in each. `outbreaks` gives the
    times at which a pattern is known to have been unusual.
    """

    def __init__(
        self,
        alerting: Alerting,
        sequences: Sequences,
        spans: Sequence[Span],
        users: Sequence[int],
        outbreaks: Callable[[Itemsets], list[Span]],
    ) -> None:
        self._alerting = alerting
        self._sequences = sequences
        self._spans = spans
        self._active = users[0]
        self._outbreaks = outbreaks
        self._tried: set[Itemsets] = set()
        self.findings: dict[Itemsets, Finding] = {}

        items = sorted(sequences.items[np.flatnonzero(sequences.item_supports > 1)])
        singles: list[Itemsets] = [((item,),) for item in items]
        repeat_users, usual = self._count(singles, [spans[0], (spans[-1][0], spans[1][1])]).T
        self._repeated_items = int(np.count_nonzero(repeat_users))
        commonest = np.argsort(-usual, kind="stable")[:_CONTROL_ITEMS]
        self.common_items = [items[at] for at in commonest.tolist() if usual[at]]
        controls = _control_patterns(self.common_items)
        counts = self._count(controls, spans)
        # Traffic lifts a single item less than a longer pattern that is as common.
        kinds = _are_single(controls), ~_are_single(controls)
        self._traffic = [fit_traffic([counts[kind], counts], np.array(users)) for kind in kinds]
        self.singles = self._assess(singles, repeat_users, alerting.min_users)

    def test(self, patterns: Iterable[Itemsets]) -> None:
        """Add findings for those of the patterns that enough users repeat."""
        new = [pattern for pattern in dict.fromkeys(patterns) if pattern not in self._tried]
        self._assess(new, self._count(new, self._spans[:1])[:, 0], self._alerting.min_users)

    def incidents(self, names: Sequence[Itemsets]) -> list[Incident]:
        """Return an incident for each of the names, even if it has faded, and then any new ones."""
        faded = [name for name in names if name not in self.findings]
        self._assess(faded, self._count(faded, self._spans[:1])[:, 0], least=0)
        users, lift = self._alerting.min_users, self._alerting.min_lift
        ranked = shortlist(
            finding
            for finding in self.findings.values()
            if finding.reaches(users, lift, max(finding.critical, _JOINING_P_VALUE))
        )
        if not names and not (ranked and ranked[0].significant):
            return []
        patterns = list(dict.fromkeys([*names, *(finding.itemsets for finding in ranked)]))
        return group([self.findings[name] for name in names], ranked, self._repeat_users(patterns))

    def _repeat_users(self, patterns: Sequence[Itemsets]) -> RepeatUsers:
        found: list[dict[str, int]] = [{} for _ in patterns]
        table = self._sequences.supports(patterns, *self._spans[0])
        kept = table.values > 1
        cells = (column[kept].tolist() for column in (table.rows, table.columns, table.values))
        for row, column, support in zip(*cells, strict=True):
            found[column][table.users[row]] = support
        return dict(zip(patterns, found, strict=True))

    def _count(self, patterns: Sequence[Itemsets], spans: Sequence[Span]) -> Ints:
        """Count each pattern's repeat users in each span."""
        if not patterns:
            return np.zeros((0, len(spans)), np.int64)
        measured = self._sequences.measure_each(patterns, spans)
        return np.column_stack([one.counts[:, REPEAT_USERS] for one in measured])

    def _assess(self, patterns: Sequence[Itemsets], observed: Ints, least: int) -> list[Finding]:
        self._tried.update(patterns)
        enough = np.flatnonzero(observed >= least)
        patterns = [patterns[at] for at in enough.tolist()]
        if not patterns:
            return []
        usable = np.array([self._usable(pattern) for pattern in patterns])
        counts = np.column_stack([observed[enough], self._count(patterns, self._spans[1:])])
        expected, p_values = np.where(
            _are_single(patterns), *(assess(counts, traffic, usable) for traffic in self._traffic)
        )
        expected = np.minimum(expected, self._active)
        rows = zip(
            patterns, observed[enough].tolist(), expected.tolist(), p_values.tolist(), strict=True
        )
        found = [Finding(*row, self._critical(row[0])) for row in rows]
        self.findings.update((finding.itemsets, finding) for finding in found)
        return found

    def _critical(self, pattern: Itemsets) -> float:
        return critical_p_value(
            self._alerting.significance, self._repeated_items, length_of(pattern)
        )

    def _usable(self, pattern: Itemsets) -> list[bool]:
        """Tell which periods are free of outbreaks. If none is, the outbreak has become usual."""
        everything = [True] * (len(self._spans) - 1)
        if not (outbreaks := self._outbreaks(pattern)):
            return everything
        clear = [
            all(end <= a or b <= start for a, b in outbreaks) for start, end in self._spans[1:]
        ]
        return clear if any(clear) else everything


def _are_single(patterns: Sequence[Itemsets]) -> Bools:
    return np.array([length_of(pattern) == 1 for pattern in patterns], np.bool_)


def _control_patterns(items: Sequence[str]) -> list[Itemsets]:
    """Make the control patterns from the commonest items.

    The mined patterns would not do, because a bot or an incident can account for most of them.
    """
    return sorted(
        {
            tuple((items[(first + stride * place) % len(items)],) for place in range(length))
            for first in range(len(items))
            for stride in _CONTROL_STRIDES
            for length in (1, 2, 3)
        }
    )
