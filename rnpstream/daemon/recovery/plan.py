"""This module decides how a start goes on from the state, the group's offsets and the outputs.

They can differ in three ways. A crash may have left the last epoch saved but not sent. An output
may be new, and so behind. Or an output and the consumer group's offsets may be ahead of the state,
which is missing, comes from a backup or is a standby's. The input is then *replayed* up to those
offsets, which means that it is loaded without being published.

A decision is a list of actions, and nothing here does I/O. There are two, because an output shows
where it ends only once it has been offered the saved epoch. tests/daemon/recovery.txt has examples.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from rnpstream.model.records import Alert, Match, Outbox, matches_in
from rnpstream.sinks.base import SinkView
from rnpstream.state.checkpoint import Checkpoint, Progress, outbox_without

if TYPE_CHECKING:
    from rnpstream.kafka.group import GroupOffsets


@dataclass(slots=True)
class SavedState:
    """All that the state held at the start, except its events. The defaults are a first start.

    Attributes:
        checkpoint: Where the last run stopped.
        outbox: The last epoch, as the bytes that were to be sent.
        sent: Whether every output is known to have those bytes.
        view: The last epoch's record and the published set. A standby has published nothing, so its
            view has no record, and the patterns that it has mined itself.
        undelivered: The alerts that receivers have yet to get. Without `--alerts` there are none.
        sent_after: If the last run was mining input again, the epoch after which the sink of the
            matches already had that input's.
        followed: Whether this daemon has since, as a standby, mined what another one published.
        has_links: Whether the state holds any link.
    """

    checkpoint: Checkpoint | None = None
    outbox: Outbox = field(default_factory=Outbox)
    sent: bool = True
    view: SinkView = field(default_factory=SinkView)
    undelivered: tuple[Alert, ...] = ()
    sent_after: int | None = None
    followed: bool = False
    has_links: bool = False

    def is_behind(self, committed: GroupOffsets) -> bool:
        """Tell whether some partition has been published further than this state has read it."""
        return any(at > self._offsets().get(key, -1) for key, at in committed.offsets.items())

    def is_ahead_of(self, committed: GroupOffsets) -> bool:
        """Tell whether this state has read some partition further than it has been published."""
        return any(at > committed.offsets.get(key, 0) for key, at in self._offsets().items())

    def is_outdated_by(self, committed: GroupOffsets) -> bool:
        """Tell whether another daemon has published since, or in place of the saved epoch."""
        last, own = committed.epoch or 0, self.view.epoch
        return (
            self.followed
            or self.is_behind(committed)
            or last > own
            or (last == own > 0 and not self.sent and self.is_ahead_of(committed))
        )

    def is_replaced_in(self, end: SinkView | None) -> bool:
        """Tell whether an output has another daemon's epoch in place of the saved, unsent one."""
        unsent = not (self.sent or self.followed)
        return unsent and end is not None and end.epoch >= self.view.epoch

    def forget(self, users: Collection[str]) -> None:
        """Drop what names erased users, as the state has done."""
        if users:
            self.outbox = outbox_without(self.outbox, self.sent, set(users))

    def _offsets(self) -> dict[str, int]:
        return self.checkpoint.progress.position["offsets"] if self.checkpoint else {}


@dataclass(frozen=True, slots=True)
class Replay:
    """Load the input up to the group's offsets, and publish none of it."""

    committed: GroupOffsets


@dataclass(frozen=True, slots=True)
class AdvanceGroup:
    """Make the state's offsets the group's next. An epoch that is still to be sent takes them."""

    progress: Progress
    epoch: int


@dataclass(frozen=True, slots=True)
class ResumeDeadLetters:
    """Get the sink of the dead letters ready, and with `resend` send it what it lacks."""

    resend: bool


@dataclass(frozen=True, slots=True)
class ResumeMatches:
    """Get the sink of the matches ready, and with `resend` send it what it lacks.

    The sink's matches from epochs after `sent_after` will be found again, and are to be left out.
    The `owed` ones will not be found again, and go out with the next epoch.
    """

    resend: bool
    sent_after: int
    owed: Sequence[Match] = ()


@dataclass(frozen=True, slots=True)
class Adopt:
    """Make the goal the state's published set. `output` is the one that it comes from, if any."""

    goal: SinkView
    output: int | None


@dataclass(frozen=True, slots=True)
class CatchUp:
    """Send an output the lines that bring it from the epoch that it ends with to the goal."""

    output: int
    epoch: int
    lines: bytes


@dataclass(frozen=True, slots=True)
class MarkSent:
    """Note in the state that nothing of its last epoch is left to send."""


InputAction = Replay | AdvanceGroup | ResumeDeadLetters | ResumeMatches
OutputAction = Adopt | CatchUp | MarkSent


def plan_input(
    saved: SavedState, committed: GroupOffsets | None, has_later_matches: bool
) -> list[InputAction]:
    """Decide where the input is read from, and what becomes of the saved letters and matches.

    `committed` is None for a source that is not Kafka. `has_later_matches` says whether the sink of
    the matches has any from after the saved epoch, as it has if the state is a backup.
    """
    actions: list[InputAction] = []
    newest = max(saved.view.epoch, (committed and committed.epoch) or 0)
    if committed and (saved.followed or saved.is_behind(committed)):
        actions.append(Replay(committed))
    elif committed and saved.checkpoint:
        actions.append(AdvanceGroup(saved.checkpoint.progress, newest))

    # If the state is outdated, another daemon has mined that input since, and has sent its own.
    outdated = committed is not None and saved.is_outdated_by(committed)
    unsent = not (saved.sent or outdated)
    actions.append(ResumeDeadLetters(resend=unsent))
    if committed and outdated and not saved.sent and saved.is_ahead_of(committed):
        # That daemon has not mined all of the input, and this one won't mine it again.
        owed = matches_in(saved.outbox.matches)
        return [*actions, ResumeMatches(False, saved.view.epoch - 1, owed)]
    sent_after = newest if outdated or saved.sent_after is None else saved.sent_after
    return [*actions, ResumeMatches(unsent and not has_later_matches, sent_after)]


def offer(saved: SavedState, is_file: bool, ends: Sequence[SinkView | None]) -> tuple[Outbox, bool]:
    """Return the outbox that the next output is offered, and whether that counts as sent.

    `ends` are those of the outputs before it, among which are all the topics.
    """
    if saved.followed or (is_file and any(map(saved.is_replaced_in, ends))):
        return Outbox(), True
    return saved.outbox, saved.sent


def plan_outputs(
    saved: SavedState, ends: Sequence[SinkView | None]
) -> tuple[SinkView, list[OutputAction]]:
    """Return the epoch that all outputs are to hold, and the actions that bring them there.

    An output's end is what it holds, or None if that is the saved epoch or can't be read back.
    """
    was_standby = saved.followed or (saved.view.patterns and not saved.view.record)
    own = SinkView() if was_standby else saved.view  # no reader has a standby's patterns
    views = [end or own for end in ends]
    # Readers have acted on these epochs, and the state lacks them.
    others = [
        end for end in ends if end and (saved.is_replaced_in(end) or end.record != own.record)
    ]
    goal = max([*others, own], key=lambda view: view.epoch)
    actions: list[OutputAction] = []
    if goal is not saved.view:
        actions.append(Adopt(goal, next((n for n, end in enumerate(ends) if end is goal), None)))
    for output, view in enumerate(views):
        if view is not goal and (lines := view.catch_up(goal)):
            actions.append(CatchUp(output, view.epoch, lines))
    return goal, actions if saved.sent or saved.followed else [*actions, MarkSent()]
