"""This module opens the source and the targets that are named on the command line of `run`."""

from __future__ import annotations

import os
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from threading import Event
from typing import TYPE_CHECKING

from rnpstream.daemon.commit import Targets
from rnpstream.daemon.config import DaemonConfig
from rnpstream.errors import UsageError
from rnpstream.kafka.address import is_kafka, parse_address
from rnpstream.kafka.options import KafkaOptions
from rnpstream.sinks.base import Sink
from rnpstream.sinks.file import DeadLetterFile, FileSink
from rnpstream.sinks.stream import StreamSink
from rnpstream.sources.files.source import FileSource
from rnpstream.state.store import StateStore

if TYPE_CHECKING:
    from rnpstream.kafka.group import Group
    from rnpstream.sources.kafka.source import KafkaSource


@dataclass(frozen=True, slots=True)
class Endpoints:
    """The names of all that a daemon reads and writes, checked against one another.

    No input is also written to, no file or topic is written twice, and the inputs are either all
    files or all topics. Nothing is opened until a method is called.
    """

    sources: Sequence[str]
    outputs: Sequence[str]
    dead_letter: str | None
    state: Path | None
    follow: bool
    kafka: KafkaOptions

    def __post_init__(self) -> None:
        if self.from_kafka and not all(map(is_kafka, self.sources)):
            raise UsageError("give either files or Kafka topics to read, not both")
        if self.from_kafka and self.follow and self.kafka.until_end:
            raise UsageError("give either --follow or --until-end")
        read = {_identity(name) for name in self.sources if name != "-"}
        written = set()
        for name in [*self.outputs, *filter(None, [self.dead_letter])]:
            if (identity := _identity(name)) in read:
                raise UsageError(f"{name} is an input, so it can't be written to")
            if identity in written and name != "-":
                raise UsageError(f"{name} is given twice to --output or --dead-letter")
            written.add(identity)

    @property
    def from_kafka(self) -> bool:
        return any(map(is_kafka, self.sources))

    def open_source(self, config: DaemonConfig, stop: Event) -> FileSource | KafkaSource:
        needs_time = config.retention.needs_time(config.mining.limits)
        if not self.from_kafka:
            return FileSource(self.sources, config.reading, self.follow, needs_time)
        from rnpstream.sources.kafka.source import KafkaSource

        return KafkaSource(self.sources, config.reading, self.kafka, stop, needs_time)

    def open_targets(self, stack: ExitStack) -> Targets:
        """Open the state, the group and all sinks but the output to stdout. `stack` closes them."""
        state = stack.enter_context(closing(StateStore(self.state))) if self.state else None
        group = stack.enter_context(closing(self._group())) if self.from_kafka else None

        def sink(name: str, dead_letters: bool = False) -> Sink:
            return stack.enter_context(closing(self._sink(name, dead_letters, group)))

        # Topics first: the offsets go with them, so without a state no output may be ahead of one.
        names = sorted(self.outputs, key=is_kafka, reverse=True)
        outputs = [sink(name) for name in names if name != "-"]
        dead_letter = sink(self.dead_letter, dead_letters=True) if self.dead_letter else None
        return Targets(outputs, dead_letter, state, group)

    def _group(self) -> Group:
        from rnpstream.kafka.group import Group

        addresses = [parse_address(name) for name in self.sources]
        topics = sorted({address.topic for address in addresses})
        return Group(addresses[0].servers, topics, self.kafka, self.state)

    def _sink(self, name: str, dead_letters: bool, group: Group | None) -> Sink:
        if is_kafka(name):
            from rnpstream.sinks.kafka import DeadLetterTopic, KafkaSink

            address, settings = parse_address(name), self.kafka.settings
            if dead_letters:
                return DeadLetterTopic(address, settings, self.kafka.group_id, group)
            return KafkaSink(address, settings, group)
        if "://" in name:
            raise UsageError("output goes to -, a file, or kafka://HOST:PORT/TOPIC")
        if name == "-":
            return StreamSink.stdout(dead_letters)
        path = Path(name)
        try:
            if name.startswith(("/dev/std", "/dev/fd/")) or (path.exists() and not path.is_file()):
                return StreamSink(os.open(path, os.O_WRONLY | os.O_APPEND), name, dead_letters)
            if dead_letters:
                return DeadLetterFile(path)
            return FileSink(path, replace=not (self.state or self.follow or self.from_kafka))
        except OSError as error:
            raise UsageError(f"can't write to {name}: {error.strerror}") from None


def _identity(name: str) -> object:
    if not is_kafka(name):
        return os.path.realpath(name)
    address = parse_address(name)
    return frozenset(address.servers), address.topic
