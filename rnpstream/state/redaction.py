"""This module takes erased users out of the stored values that are not events."""

from __future__ import annotations

from collections.abc import Collection

import msgspec

from rnpstream.decoding.fill_down import forgotten
from rnpstream.decoding.tally import Tally
from rnpstream.model.match import matches_in
from rnpstream.model.outbox import Outbox, lines_of
from rnpstream.state.facts import HeldRecord, Progress

Held = dict[str, list[HeldRecord]]


def held_without(held: Held, users: Collection[str]) -> Held:
    """Return the held records less these users' events. A record that loses all is dropped."""
    left: Held = {}
    for stream, records in held.items():
        for record in records:
            if any(user in users for user, _, _ in record.events):
                events = record.as_events()
                record = HeldRecord.of(events.where(~events.of_users(users)), record.place, b"")
            if record.events:
                left.setdefault(stream, []).append(record)
    return left


def progress_without(progress: Progress, users: Collection[str]) -> Progress:
    """Return the progress less all that is these users'. Their held records count as skipped."""
    held, tally = held_without(progress.held, users), Tally.load(progress.tally)
    tally.skip("erased", sum(map(len, progress.held.values())) - sum(map(len, held.values())))
    position = progress.position
    if "decoder" in position:
        position = {**position, "decoder": forgotten(position["decoder"], users)}
    return msgspec.structs.replace(progress, position=position, held=held, tally=tally.save())


def matches_without(lines: bytes, users: Collection[str]) -> bytes:
    return lines_of(match for match in matches_in(lines) if match.user not in users)


def outbox_without(outbox: Outbox, sent: bool, users: Collection[str]) -> Outbox:
    """Return the outbox less the matches and dead letters that name these users."""
    if sent:
        return msgspec.structs.replace(outbox, dead_letters=b"", matches=b"")
    letters = outbox.dead_letters.splitlines(keepends=True)
    return msgspec.structs.replace(
        outbox,
        dead_letters=b"".join(letter for letter in letters if not _may_name(letter, users)),
        matches=matches_without(outbox.matches, users),
    )


def _may_name(letter: bytes, users: Collection[str]) -> bool:
    """Search a dead letter's text, since the user of a rejected record is not known."""
    fields = msgspec.json.decode(letter)
    return any(user in fields["record"] or user in fields["cause"] for user in users)
