"""This module describes one pattern that somebody has typed: who has it, and any likely typo."""

from __future__ import annotations

import re
from collections.abc import Iterator

from rnpstream.analysis.records import UserOccurrences
from rnpstream.engine.advice import absent_items
from rnpstream.engine.sequences import Sequences, Timeline
from rnpstream.model.pattern import Itemsets, item_text, pattern_text
from rnpstream.util.text import counted
from rnpstream.util.times import instant_text


def occurrences_record(timeline: Timeline) -> UserOccurrences:
    user, _, times, occurrences = timeline
    instants = (
        [[instant_text(times[at - 1]) for at in one] for one in occurrences] if times else None
    )
    return UserOccurrences(user, len(occurrences), occurrences, instants)


def occurrences_summary(pattern: Itemsets, sequences: Sequences, shown: int) -> str:
    """Return the pattern's counts, in a sentence. `shown` is the number of users who are listed."""
    measured = sequences.measure([pattern])
    support, users, repeat_users = measured.counts[0].tolist()
    under = f" under {sequences.limits}" if sequences.limits else ""
    more = " A higher --limit shows more of them." if shown < users else ""
    return (
        f"{pattern_text(pattern)} has support {support:,}{under}: {users:,} of "
        f"{counted(measured.users, 'user')}, {repeat_users:,} of them twice or more.{more}"
    )


def typo_warnings(text: str, pattern: Itemsets, sequences: Sequences) -> Iterator[str]:
    """Yield warnings of the usual causes of no occurrence: missing quotes, or a misspelt item."""
    items, unchecked = sequences.items, {item for itemset in pattern for item in itemset}
    for words in dict.fromkeys(re.findall(r'\[([^]["]*)\]', text)):
        if " " in words and items.find(words) is not None:
            unchecked -= set(words.split())
            yield f"[{words}] is several items. For one, write [{item_text(words)}]."
    yield from absent_items(sorted(unchecked), sequences)
