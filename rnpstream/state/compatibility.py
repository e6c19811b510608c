"""This module checks whether the stored events can serve the options of a restart."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from rnpstream.errors import UsageError
from rnpstream.model.events import Events
from rnpstream.sources.inputs import InputSpec, stored_name
from rnpstream.state.checkpoint import Checkpoint, Fields, Manifest, StoredOptions
from rnpstream.state.reader import StateReader
from rnpstream.util.times import duration_text, instant_text


def check_options(
    wanted: StoredOptions, reader: StateReader, gap_records: int, inputs: Sequence[InputSpec] = ()
) -> None:
    """Refuse options that need events which were never stored, or have been dropped."""
    assert reader.checkpoint is not None
    changed = next(_changed_readings(wanted, reader.checkpoint, inputs), None)
    if found := changed or _misfit(wanted, reader.checkpoint, reader.manifest):
        raise UsageError(f"{found}. Keep the old value, or start with a new --state folder")
    _check_watermark(wanted, reader.checkpoint, reader.events(), gap_records)


def _check_watermark(
    wanted: StoredOptions, checkpoint: Checkpoint, stored: Iterable[Events], gap_records: int
) -> None:
    """Refuse a narrower window if the watermark was set by events that it would have rejected.

    The future-timestamp filter depends on the window, so a wider one may have let a wrong date in.
    """
    watermark, before = checkpoint.progress.watermark, checkpoint.options.window
    start, window = wanted.retention().window_start(watermark), wanted.window or 0
    if watermark is None or start is None or (before and before <= window):
        return
    inside = [events.times >= start for events in stored if events.times is not None]
    if not inside or inside[-1][-1]:
        return
    longest_run = np.diff(np.flatnonzero(~np.concatenate(inside)), prepend=-1).max() - 1
    if 0 < longest_run < gap_records:
        raise UsageError(
            f"--window {duration_text(window)} would keep only stray events up to "
            f"{instant_text(watermark)}, far ahead of those around them. Start with a new --state "
            "folder, which rejects them, or give --gap-records 1 if their times are right"
        )


def _changed_readings(
    wanted: StoredOptions, checkpoint: Checkpoint, inputs: Sequence[InputSpec]
) -> Iterator[str]:
    """Yield what would make an input's records give other events than those that are stored."""
    stored = checkpoint.options
    if not wanted.inputs:
        if stored.inputs:
            yield "[[input]] can't be left out: the state's events were read with it"
        yield from _changed(wanted.fields, stored.fields)
        return
    common = {flag: wanted.fields[flag] for flag in ("--group", "--normalize")}
    yield from _changed(common, stored.fields)
    before = stored.inputs or {"": stored.fields}
    for each in inputs:
        position = checkpoint.progress.position
        name = each.name if each.name in before else stored_name(each, inputs, position)
        if name is not None and name in before:
            yield from _changed(wanted.inputs[each.name], before[name], f" for {each}")
        elif bool(each.reading.tie_break) != any(one.get("--tie-break") for one in before.values()):
            yield f"--tie-break can't come or go: {each} differs in that from the state's events"


def _changed(wanted: Fields, stored: Fields, whose: str = "") -> Iterator[str]:
    for flag, values in wanted.items():
        if values != (before := stored.get(flag, ())):
            spelled = " ".join(f"{flag} {value}".strip() for value in before) or f"no such {flag}"
            yield f"{flag} can't change{whose}: the state's events were read with {spelled}"


def _misfit(wanted: StoredOptions, checkpoint: Checkpoint, manifest: Manifest) -> str | None:
    stored, progress = checkpoint.options, checkpoint.progress
    needs_time = wanted.retention().needs_time(wanted.limits)
    if needs_time and manifest.events and progress.oldest is None:
        return f"{needs_time} needs times, and the state's events have none"
    start = wanted.retention().window_start(progress.watermark)
    if manifest.complete_from is not None and (start is None or start < manifest.complete_from):
        flag = "--slide" if wanted.window == stored.window else "--window"
        return (
            f"{flag} can't reach further back: under --window {duration_text(stored.window or 0)} "
            f"the state has dropped the events before {instant_text(manifest.complete_from)}"
        )
    if manifest.history is not None:
        kept = f"the state has kept only the newest {manifest.history} itemsets of each user"
        if wanted.max_history is None or wanted.max_history > manifest.history:
            return f"--max-history can't grow: {kept}"
        if wanted.group != stored.group:
            return f"--group can't change: {kept}, as --group {stored.group} made them"
    return None
