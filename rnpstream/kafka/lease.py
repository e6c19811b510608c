"""A lease that lets only one daemon publish for each group and input topic.

The holder sends *heartbeats*: it keeps changing the metadata of an offset in the group GROUP.lease.
A newcomer that sees it change is refused, and one that sees it stand still takes over. Joining the
group would tell the same, but only after a session time-out.
"""

from __future__ import annotations

import socket
import threading
import time
import uuid
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from kafka.errors import KafkaError

from rnpstream.errors import RnpstreamError
from rnpstream.kafka.address import stream_of
from rnpstream.kafka.admin import Admin, read_offsets, write_offsets
from rnpstream.kafka.clients import StoppedError

_HEARTBEAT = 0.25  # seconds
_SILENT_HEARTBEATS = 12  # after which the holder counts as dead
_VALID = 2.0  # seconds for which a heartbeat allows publishing: well short of that silence


class Lease:
    """The right to publish for a group, which a thread renews until it is released or lost.

    `is_held` is true only for a time after a heartbeat that is shorter than a newcomer waits.
    `state` is the locked state folder: an earlier holder with the same one must be dead, so it is
    not waited for.
    """

    def __init__(self, admin: Admin, group: str, topics: Sequence[str], state: Path | None) -> None:
        self._admin, self._owner, self._topics = admin, group, topics
        self._group = f"{group}.lease"
        self._doing = f"keeping the lease of group {group}"
        place = f"{socket.gethostname()}:{state.resolve()}:{state.stat().st_ino}" if state else ""
        self._identity = (
            uuid.uuid5(uuid.NAMESPACE_URL, ascii(place)) if state else uuid.uuid4()
        ).hex
        self._token = f"{self._identity} {uuid.uuid4().hex}"
        self._heartbeats = 0
        self._last_heartbeat = self._valid_until = -float("inf")
        self._failure: BaseException | None = None
        self._released = threading.Event()
        self._thread = threading.Thread(target=self._keep, name="lease", daemon=True)
        self.offsets: Mapping[str, int] = {}  # copied, so that monitors see no false lag here

    def acquire(self) -> None:
        first = self._admin.call(self._others, self._doing)
        if any(not heartbeat.startswith(self._identity) for heartbeat in first.values()):
            for _ in range(_SILENT_HEARTBEATS):
                self._pause()
                if not (latest := self._admin.call(self._others, self._doing)):
                    break
                if latest != first:
                    raise self._refusal("is running")
        self._admin.call(self._heartbeat, self._doing)
        self._thread.start()
        self.confirm()

    def is_held(self) -> bool:
        """False while that is in doubt. Raises once it is lost."""
        if self._failure:
            raise self._failure
        return time.monotonic() < self._valid_until

    def confirm(self) -> None:
        while not self.is_held():
            self._pause(_HEARTBEAT / 10)

    def release(self) -> None:
        """Spare the next start its wait, if the broker answers soon."""
        self._released.set()
        if self._thread.is_alive():
            self._thread.join(1)
        self._admin.close()

    def _keep(self) -> None:
        try:
            while not self._released.wait(_HEARTBEAT):
                self._admin.call(self._renew, self._doing)
            with suppress(KafkaError):
                self._admin.attempt(self._vacate)
        except Exception as error:
            self._failure = error

    def _renew(self, client: Any) -> None:
        began = time.monotonic()
        if self._others(client):
            raise self._refusal("has taken over")
        # After a lapse somebody may be about to write: only the next reading shows who won.
        unbroken = began - self._last_heartbeat < _VALID
        self._heartbeat(client)
        if unbroken:
            self._valid_until = began + _VALID

    def _heartbeat(self, client: Any) -> None:
        self._heartbeats += 1
        began = time.monotonic()
        self._write(client, f"{self._token} {self._heartbeats}")
        self._last_heartbeat = began

    def _vacate(self, client: Any) -> None:
        if not self._others(client):
            self._write(client, "")

    def _write(self, client: Any, metadata: str) -> None:
        streams = [stream_of(topic, 0) for topic in self._topics]
        offsets = {stream: (self.offsets.get(stream, 0), metadata) for stream in streams}
        write_offsets(client, self._group, offsets)

    def _others(self, client: Any) -> dict[str, str]:
        """Return other daemons' heartbeats. Once this one has sent any, a release counts too."""
        found = read_offsets(client, self._group, self._topics)
        return {
            stream: heartbeat
            for stream, (_, heartbeat) in found.items()
            if (heartbeat or self._thread.ident) and not heartbeat.startswith(self._token)
        }

    def _pause(self, seconds: float = _HEARTBEAT) -> None:
        if self._released.wait(seconds):
            raise StoppedError(f"stopped while {self._doing}")

    def _refusal(self, verb: str) -> RnpstreamError:
        return RnpstreamError(
            f"another daemon {verb} in group {self._owner} on {', '.join(self._topics)}. "
            "Only one may publish: stop it, or give this one its own --group-id and outputs"
        )
