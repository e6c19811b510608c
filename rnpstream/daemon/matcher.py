"""This module makes the match records of an epoch, and leaves out those that were sent before.

Input is mined for a second time if the state was lost or comes from a backup, or if a daemon died
between sending an epoch's matches and committing its offsets. The sink of the matches then ends
with records that the engine is about to find again, perhaps in other epochs.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence

from msgspec.structs import replace

from rnpstream.engine.outcome import Outcome
from rnpstream.model.match import Match
from rnpstream.model.pattern import pattern_id


class Matcher:
    """Gives each epoch's matches. One that was sent before cancels the next of its kind.

    Attributes:
        sent_after: The epoch after which such matches were sent, or None if there are none.
        owed: Matches that were saved and never sent. They go out with the next epoch.
    """

    def __init__(self, sent_after: int | None) -> None:
        self.sent_after = sent_after
        self.owed: list[Match] = []
        self._sent: Counter[tuple[str, str]] = Counter()

    def expect(self, sent: Iterable[Match], after: int) -> None:
        """Take the matches that the sink has from input which is about to be mined again."""
        self._sent = Counter((match.id, match.user) for match in sent)
        self.sent_after = after if self._sent else None

    def forget_sent(self) -> None:
        """Stop leaving matches out, as all input from now on is mined for the first time."""
        self._sent, self.sent_after = Counter(), None

    def matches(self, outcome: Outcome, erased: Sequence[str]) -> list[Match]:
        ids = {pattern.itemsets: pattern_id(pattern.itemsets) for pattern in outcome.tracked}
        found = [replace(m, epoch=outcome.epoch) for m in self.owed if m.user not in erased]
        found += (Match(outcome.epoch, ids[match.itemsets], *match) for match in outcome.matches)
        self.owed = []
        return [match for match in found if not self._was_sent(match)] if self._sent else found

    def _was_sent(self, match: Match) -> bool:
        if was_sent := self._sent[match.id, match.user] > 0:
            self._sent[match.id, match.user] -= 1
        return was_sent
