"""This module names what an epoch is committed to, and the steps in which that is done."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import TYPE_CHECKING

from rnpstream.sinks.base import Sink
from rnpstream.sinks.match_webhook import MatchWebhook
from rnpstream.state.store import StateStore

if TYPE_CHECKING:
    from rnpstream.kafka.group import Group


class Step(IntEnum):
    """The steps of a commit, in the order in which `Commit.epoch` takes and explains them."""

    ENCODE = 1
    SAVE = 2
    DEAD_LETTERS = 3
    MATCHES = 4
    OUTPUT = 5
    OFFSETS = 6
    MARK_SENT = 7


@dataclass(frozen=True, slots=True)
class Targets:
    """All that an epoch is committed to. Whoever opened these closes them.

    Attributes:
        outputs: The sinks that get each epoch's records, in this order.
        dead_letter: The sink that gets the rejected records.
        state: The folder from which a restart goes on.
        group: The consumer group of a Kafka source, which has the offsets and the lease.
        matches: The sink that gets the matches of tracked patterns.
        passed: A function that is called after each step, with the epoch's number. Tests use it to
            crash there.
    """

    outputs: Sequence[Sink] = ()
    dead_letter: Sink | None = None
    state: StateStore | None = None
    group: Group | None = None
    matches: Sink | None = None
    passed: Callable[[Step, int], None] = field(default=lambda step, epoch: None)

    @property
    def sinks(self) -> list[Sink]:
        return [sink for sink in (self.dead_letter, self.matches, *self.outputs) if sink]

    @property
    def webhook(self) -> MatchWebhook | None:
        """The sink of the matches if it is a webhook, whose queue the state must keep."""
        return self.matches if isinstance(self.matches, MatchWebhook) else None

    def unposted(self) -> bytes:
        """Return the matches that a webhook has yet to get."""
        return self.webhook.unposted() if self.webhook else b""
