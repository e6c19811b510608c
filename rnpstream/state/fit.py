"""Whether the stored events can serve the options of a restart."""

from __future__ import annotations

from rnpstream.errors import UsageError
from rnpstream.state.facts import Checkpoint, Ledger, Options
from rnpstream.times import duration_text, instant_text


def check_fit(wanted: Options, checkpoint: Checkpoint, ledger: Ledger) -> None:
    """Refuse options that need events which were never stored, or have been dropped."""
    if found := _misfit(wanted, checkpoint, ledger):
        raise UsageError(f"{found}. Keep the old value, or start with a new --state folder")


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
