"""Whether the stored events can serve the options of a restart."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from rnpstream.errors import UsageError
from rnpstream.events import Events
from rnpstream.state.facts import Checkpoint, Ledger, Options
from rnpstream.times import duration_text, instant_text


def check_fit(wanted: Options, checkpoint: Checkpoint, ledger: Ledger) -> None:
    """Refuse options that need events which were never stored, or have been dropped."""
    if found := _misfit(wanted, checkpoint, ledger):
        raise UsageError(f"{found}. Keep the old value, or start with a new --state folder")


def check_clock(
    wanted: Options, checkpoint: Checkpoint, stored: Iterable[Events], gap_records: int
) -> None:
    """Refuse a narrower window if the clock was set by events that its gap rule would reject."""
    clock, before = checkpoint.progress.clock, checkpoint.options.window
    start, window = wanted.retention().window_start(clock), wanted.window or 0
    if clock is None or start is None or (before and before <= window):
        return
    inside = [events.times >= start for events in stored if events.times is not None]
    if not inside or inside[-1][-1]:
        return
    longest_run = np.diff(np.flatnonzero(~np.concatenate(inside)), prepend=-1).max() - 1
    if 0 < longest_run < gap_records:
        raise UsageError(
            f"--window {duration_text(window)} would keep only stray events up to "
            f"{instant_text(clock)}, far ahead of those around them. Start with a new --state "
            "folder, which rejects them, or give --gap-records 1 if their times are right"
        )


def _misfit(wanted: Options, checkpoint: Checkpoint, ledger: Ledger) -> str | None:
    stored, progress = checkpoint.options, checkpoint.progress
    for flag, values in wanted.fields.items():
        if values != (before := stored.fields.get(flag, ())):
            spelled = " ".join(f"{flag} {value}" for value in before) or f"no such {flag}"
            return f"{flag} can't change: the state's events were read with {spelled}"
    if wanted.window and ledger.events and progress.oldest is None:
        return "--window needs times, and the state's events have none"
    start = wanted.retention().window_start(progress.clock)
    if ledger.complete_from is not None and (start is None or start < ledger.complete_from):
        flag = "--slide" if wanted.window == stored.window else "--window"
        return (
            f"{flag} can't reach further back: under --window {duration_text(stored.window or 0)} "
            f"the state has dropped the events before {instant_text(ledger.complete_from)}"
        )
    if ledger.history is not None:
        kept = f"the state has kept only the newest {ledger.history} itemsets of each user"
        if wanted.max_history is None or wanted.max_history > ledger.history:
            return f"--max-history can't grow: {kept}"
        if wanted.group != stored.group:
            return f"--group can't change: {kept}, as --group {stored.group} made them"
    return None
