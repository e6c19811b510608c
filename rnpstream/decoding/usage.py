"""Notices a topic or a file that gives nothing, and an id field that never has a value.

Neither stops a run or rejects a record, so without a warning both would go unseen.
"""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import cast

from rnpstream.decoding.diagnose.sample import describe_fields
from rnpstream.decoding.diagnose.warnings import Findings
from rnpstream.decoding.fields import CONTENT, FILE, TOPIC
from rnpstream.decoding.options import Reading
from rnpstream.decoding.result import (
    FILTERED,
    NO_ITEM,
    NO_USER,
    TOMBSTONE_SKIP,
    DecodedBatch,
    Rejection,
    itemized,
)
from rnpstream.decoding.selection import Selection
from rnpstream.model.events import ANONYMOUS_ID, EVENT_ID
from rnpstream.model.texts import not_empty
from rnpstream.util.text import counted, printable

WARN_AFTER = 20  # records of a live input, none of which has given an event
_WARN_AFTER_SECONDS = 60  # or this long after the first of them
_RARE = 1000  # records, within which a filter or an id field is expected to have found something
_MOST_NAMED = 5  # inputs that get a warning each
_MOST_NAMES = 200

_MEANINGS = {
    CONTENT: f"{CONTENT} has a meaning only as the whole of --event-id.",
    TOPIC: f"{TOPIC} is a Kafka record's topic, so files and frames don't have it.",
    FILE: f"{FILE} is the name of a record's file, so topics and frames don't have it.",
}


def describe_lack(names: Iterable[str], lacking: Iterable[tuple[str, str]]) -> str:
    """Do as `describe_fields`, and say where a field such as `@topic` would have a meaning."""
    lacking = list(lacking)
    meanings = dict.fromkeys(_MEANINGS[name] for _, name in lacking if name in _MEANINGS)
    return " ".join([describe_fields(names, lacking), *meanings]).strip()


@dataclass(slots=True)
class _Unused:
    """What has come from an input that has given nothing yet."""

    names: dict[str, None] = field(default_factory=dict)  # of its fields
    reasons: Counter[str] = field(default_factory=Counter)
    first_rejected: Rejection | None = None
    since: float = 0.0

    def is_due(self, ended: bool) -> bool:
        if ended or not self.reasons:
            return bool(self.reasons)
        if self.reasons[FILTERED]:
            return self.reasons.total() >= _RARE
        waited = time.monotonic() - self.since
        return self.reasons.total() >= WARN_AFTER or waited >= _WARN_AFTER_SECONDS


class Inputs:
    """The topics or files that one decoder reads, and which of them have given nothing."""

    def __init__(self, reading: Reading) -> None:
        self.several = False  # a source may know this before the second one begins
        self._reading = reading
        self._current = ""
        self._known: set[str] = set()
        self._unused: dict[str, _Unused] = {}
        self._named = 0

    def enter(self, name: str) -> None:
        """Take the records that follow as this input's."""
        self._current = name
        if name not in self._known:
            self._known.add(name)
            self._unused[name] = _Unused()
            self.several |= len(self._known) > 1

    @property
    def wants_names(self) -> bool:
        """Whether the current input's fields may be needed for a warning, and are not yet known."""
        return self._current in self._unused and not self._unused[self._current].names

    def watch_names(self, names: Iterable[str]) -> None:
        if unused := self._unused.get(self._current):
            unused.names = dict.fromkeys(islice(dict.fromkeys(names), _MOST_NAMES))

    def watch(self, batch: DecodedBatch, selection: Selection) -> None:
        if (unused := self._unused.get(self._current)) is None:
            return
        has_links = batch.links is not None and len(batch.links.records)
        is_left_out = batch.skipped[FILTERED] and any(
            each.field.columns & {FILE, TOPIC} for each in selection.conditions
        )
        is_marked = batch.marked or batch.marked_ids
        if len(batch.events) or batch.erasures or is_marked or has_links or is_left_out:
            del self._unused[self._current]
            return
        unused.since = unused.since if unused.reasons else time.monotonic()
        unused.reasons += batch.skipped
        del unused.reasons[TOMBSTONE_SKIP]
        unused.reasons.update(each.cause.partition(": ")[0] for each in batch.rejected)
        unused.first_rejected = unused.first_rejected or next(iter(batch.rejected), None)

    def warnings(self, ended: bool, timed: bool, all_lack: Callable[[], object]) -> Findings:
        """Yield a warning for each input among several that has given nothing for long enough.

        `all_lack` says whether there is a field that none has, which one message covers.
        """
        if 1 < len(self._known) == len(self._unused) and all_lack():
            return
        due = [name for name, each in self._unused.items() if self.several and each.is_due(ended)]
        named = due[: _MOST_NAMED - self._named]
        self._named += len(named)
        for name in named:
            yield ("unused", name), self._described(name, self._unused.pop(name), timed)
        if others := due[len(named) :]:
            yield (
                "more unused",
                f"The same holds for {counted(len(others), 'more input')}, such as "
                f"{printable(others[0])}: no record that was read from there is usable.",
            )
        for name in others:
            del self._unused[name]

    def _described(self, name: str, unused: _Unused, timed: bool) -> str:
        selection = Selection.of(self._reading, unused.names)
        sentences = [
            f"No record that was read from {printable(name)} is usable: {itemized(unused.reasons)}."
        ]
        if first := unused.first_rejected:
            sentences.append(printable(f"The first rejected is {first.place}: {first.cause}."))
        sentences.append(describe_lack(unused.names, selection.lacking(timed)))
        [(reason, _)] = unused.reasons.most_common(1)
        option = {NO_USER: "--user", NO_ITEM: "--item", "no time": "--time"}.get(reason)
        if option and unused.names:
            named = next(each.name for flag, each in selection.fields(True) if flag == option)
            choice = "{a|b}" if "{" in named else f"{{{named}|FIELD}}"
            sentences.append(
                f"If it has another field for that, give a choice, as in {option} {choice!r}."
            )
        elif reason == FILTERED:
            sentences.append("Check that --where is meant to leave all of it out.")
        else:
            sentences.append("Look at it alone with `rnpstream inspect`, or leave it out.")
        return " ".join(filter(None, sentences))


class IdFields:
    """The options for ids whose fields have had no value so far, as if they were misspelled."""

    def __init__(self, reading: Reading) -> None:
        self._events = 0
        fields = {"--event-id": reading.event_id, "--anonymous-id": reading.anonymous_id}
        # With no user, events would still come, under their anonymous ids.
        fields["--user"] = reading.anonymous_id and (reading.user or "user")
        self._empty = {option: name for option, name in fields.items() if name}

    def watch(self, batch: DecodedBatch) -> None:
        if not self._empty:
            return
        self._events += len(batch.events)
        linked = batch.links is not None and len(batch.links.records)
        anonymous = not_empty(_texts(batch, ANONYMOUS_ID))
        self.pass_over(
            option
            for option, is_filled in (
                ("--event-id", not_empty(_texts(batch, EVENT_ID)).any()),
                ("--anonymous-id", linked or anonymous.any()),
                ("--user", linked or not anonymous.all()),
            )
            if is_filled
        )

    def pass_over(self, options: Iterable[str]) -> None:
        """Give no warning for these options."""
        for option in options:
            self._empty.pop(option, None)

    def warnings(self, ended: bool) -> Findings:
        if self._events < (1 if ended else _RARE):
            return
        for option, name in self._empty.items():
            effect = "no resend is skipped" if option == "--event-id" else "no login is followed"
            yield (
                ("empty", option),
                f"{option} {name!r} has no usable value in the {counted(self._events, 'event')} "
                f"so far, so {effect}. Check its spelling, its case and what it holds.",
            )
        self._empty = {}


def _texts(batch: DecodedBatch, name: str) -> Sequence[str]:
    return cast("Sequence[str]", batch.events.extras.get(name, []))
