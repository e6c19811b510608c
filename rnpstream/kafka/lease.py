"""A lease that lets only one daemon publish for each group and input topic.

The holder sends *heartbeats*: it keeps changing the metadata of an offset in the group GROUP.lease.
A newcomer that sees it change is refused or stands by, and one that sees it stand still takes over.
Joining the group would tell the same, but only after a session time-out.
"""

from __future__ import annotations

import socket
import threading
import time
import uuid
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from rnpstream.errors import RnpstreamError
from rnpstream.kafka.address import stream_of
from rnpstream.kafka.options import KafkaOptions
from rnpstream.kafka.wire.client import BrokerClient
from rnpstream.kafka.wire.errors import BrokerError, MissingTopicError, StoppedError, loss_of_data

_HEARTBEAT = 0.25  # seconds
_SILENT_HEARTBEATS = 12  # after which the holder counts as dead
_VALID = 2.0  # seconds for which a heartbeat allows publishing: well short of that silence
_MISSING = 5.0  # seconds after which a topic that the brokers don't know counts as deleted


class _TakenError(RnpstreamError):
    """Another daemon has the lease."""


class Lease:
    """The right to publish for a group, which a thread renews until it is released or lost.

    `is_held` is true only for a time after a heartbeat that is shorter than a newcomer waits.
    `state` is the locked state folder: an earlier holder with the same one must be dead, so it is
    not waited for.
    """

    def __init__(
        self,
        servers: Sequence[str],
        topics: Sequence[str],
        options: KafkaOptions,
        state: Path | None,
    ) -> None:
        self._client = BrokerClient(servers, options.settings)
        self._owner, self._topics = options.group_id, topics
        self._group = f"{self._owner}.lease"
        self._doing = f"keeping the lease of group {self._owner}"
        self._awaits_topics = options.accept_data_loss
        place = f"{socket.gethostname()}:{state.resolve()}:{state.stat().st_ino}" if state else ""
        self._identity = (
            uuid.uuid5(uuid.NAMESPACE_URL, ascii(place)) if state else uuid.uuid4()
        ).hex
        self._token = f"{self._identity} {uuid.uuid4().hex}"
        self._topics_seen = float("inf")
        self._heartbeats = 0
        self._last_heartbeat = self._valid_until = -float("inf")
        self._failure: BaseException | None = None
        self._released = threading.Event()
        self._thread: threading.Thread | None = None
        self.offsets: Mapping[str, int] = {}  # copied, so that monitors see no false lag here

    def acquire(self) -> None:
        """Take the lease, or raise an error if another daemon has it."""
        self._start(standing_by=False)
        self.confirm()

    def poll(self) -> bool:
        """Say whether the lease is held, without waiting. It is taken as soon as it is free."""
        self._start(standing_by=True)
        return self.is_held()

    def is_held(self) -> bool:
        """Say whether the lease is certainly held. Raise an error once it is lost."""
        if self._failure:
            raise self._failure
        return time.monotonic() < self._valid_until

    def confirm(self) -> None:
        while not self.is_held():
            self._pause(_HEARTBEAT / 10)

    def release(self) -> None:
        """Spare the next start its wait, if the broker answers soon."""
        self._released.set()
        if self._thread:
            self._thread.join(1)
        self._client.close()

    def _start(self, standing_by: bool) -> None:
        if self._thread is None:
            self._thread = threading.Thread(
                target=self._keep, args=[standing_by], name="lease", daemon=True
            )
            self._thread.start()

    def _keep(self, standing_by: bool) -> None:
        try:
            while not self._take(standing_by):
                self._pause()
            while not self._released.wait(_HEARTBEAT):
                self._client.retry(self._renew, self._doing)
            with suppress(BrokerError):
                self._vacate()
        except Exception as error:
            self._failure = error

    def _take(self, standing_by: bool) -> bool:
        """Take the lease if its holder is gone. Only a standby gets False rather than an error."""
        self._heartbeats = 0
        try:
            self._await_silence(standing_by)
            self._client.retry(self._heartbeat, self._doing)
            while self._valid_until < self._last_heartbeat:
                self._pause()
                self._client.retry(self._renew, self._doing)
        except _TakenError:
            if not standing_by:
                raise
            return False
        return True

    def _await_silence(self, standing_by: bool) -> None:
        seen, silent = None, 0
        while True:
            began = time.monotonic()
            latest = self._client.retry(self._others, self._doing)
            if all(heartbeat.startswith(self._identity) for heartbeat in latest.values()):
                return
            if seen and latest != seen and not standing_by:
                raise self._refusal("is running")
            # A slow answer means an outage, in which the holder could not be heard.
            heard = latest != seen or time.monotonic() - began > _VALID
            seen, silent = latest, 0 if heard else silent + 1
            if silent == _SILENT_HEARTBEATS:
                return
            self._pause()

    def _renew(self) -> None:
        began = time.monotonic()
        if self._others():
            raise self._refusal("has taken over")
        # After a lapse somebody may be about to write: only the next reading shows who won.
        unbroken = began - self._last_heartbeat < _VALID
        self._heartbeat()
        if unbroken:
            self._valid_until = began + _VALID

    def _heartbeat(self) -> None:
        began = time.monotonic()
        self._write(f"{self._token} {self._heartbeats + 1}")
        self._heartbeats += 1
        self._last_heartbeat = began

    def _vacate(self) -> None:
        if not self._others():
            self._write("")

    def _write(self, metadata: str) -> None:
        streams = [stream_of(topic, 0) for topic in self._topics]
        offsets = {stream: (self.offsets.get(stream, 0), metadata) for stream in streams}
        missing = self._client.write_offsets(self._group, offsets)
        if not missing:
            self._topics_seen = time.monotonic()
        elif self._awaits_topics or time.monotonic() - self._topics_seen < _MISSING:
            raise MissingTopicError(missing[0])
        else:  # or a commit would wait for this lease for ever, and the source never be asked
            raise loss_of_data(f"the topic {missing[0]} was deleted")

    def _others(self) -> dict[str, str]:
        """Return other daemons' heartbeats. Once this one has sent any, a release counts too."""
        found = self._client.read_offsets(self._group, self._topics)
        return {
            stream: heartbeat
            for stream, (_, heartbeat) in found.items()
            if (heartbeat or self._heartbeats) and not heartbeat.startswith(self._token)
        }

    def _pause(self, seconds: float = _HEARTBEAT) -> None:
        if self._released.wait(seconds):
            raise StoppedError(f"stopped while {self._doing}")

    def _refusal(self, verb: str) -> RnpstreamError:
        return _TakenError(
            f"another daemon {verb} in group {self._owner} on {', '.join(self._topics)}. "
            "Only one may publish: stop it, or give this one its own --group-id and outputs"
        )
