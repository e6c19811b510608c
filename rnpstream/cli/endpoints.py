"""This module opens the source and the targets that are named on the command line of `run`."""

from __future__ import annotations

import os
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from threading import Event
from typing import TYPE_CHECKING

from rnpstream.daemon.config import DaemonConfig
from rnpstream.daemon.parts import Targets
from rnpstream.errors import UsageError
from rnpstream.kafka.address import is_kafka, parse_address
from rnpstream.kafka.options import KafkaOptions
from rnpstream.model.records import Part
from rnpstream.sinks.base import Sink
from rnpstream.sinks.file import AppendedFile, DeadLetterFile, FileSink, MatchFile, StreamSink
from rnpstream.sinks.webhook import MatchWebhook
from rnpstream.sources.inputs import InputSpec
from rnpstream.sources.merged import FileInputs, require_files
from rnpstream.state.store import StateStore

if TYPE_CHECKING:
    from rnpstream.kafka.group import Group
    from rnpstream.kafka.source import KafkaSource


_HISTORY_IS_REREAD = "history must be read again if the state is lost"


@dataclass(frozen=True, slots=True)
class Endpoints:
    """This holds the names of all that a daemon reads and writes, checked against one another.

    No input is also written to, and no file or topic is written twice. Files beside topics are
    history. Nothing is opened until a method is called.
    """

    sources: Sequence[str]
    outputs: Sequence[str]
    dead_letter: str | None
    state: Path | None
    follow: bool
    kafka: KafkaOptions
    matches: str | None = None
    reread_edited: bool = False

    def __post_init__(self) -> None:
        if self.from_kafka and "-" in self.sources:
            raise UsageError(f"stdin is a pipe, and {_HISTORY_IS_REREAD}. Save it in a file")
        if self.from_kafka and self.follow and self.kafka.until_end:
            raise UsageError("give either --follow or --until-end")
        read = {_identity(name) for name in self.sources if name != "-"}
        names = [*self.outputs, *filter(None, [self.dead_letter, self.matches])]
        written = set()
        for name in names:
            if (identity := _identity(name)) in read:
                raise UsageError(f"{name} is an input, so it can't be written to")
            if identity in written and name != "-":
                raise UsageError(f"{name} is given twice to --output, --dead-letter or --matches")
            written.add(identity)
        for name in (name for name in names if "://" in name and not is_kafka(name)):
            if name != self.matches:
                raise UsageError("output goes to -, a file, or kafka://HOST:PORT/TOPIC")
            if not name.lower().startswith(("http://", "https://")):
                raise UsageError("matches go to -, a file, kafka://HOST:PORT/TOPIC or an HTTP URL")
        folders = [name for name in self.sources if os.path.isdir(name)]
        for name in [*names, *([str(self.state)] if self.state else [])]:
            for folder in folders if name != "-" and "://" not in name else ():
                if Path(os.path.realpath(name)).is_relative_to(os.path.realpath(folder)):
                    raise UsageError(f"{name} is in the input {folder}, so it can't be written to")

    def check(self, config: DaemonConfig) -> None:
        """Refuse options that can do nothing with these endpoints."""
        if config.standby and not self.from_kafka:
            raise UsageError("--standby needs a Kafka source, whose consumer group has the lease")
        if self.matches and not config.track:
            raise UsageError("--matches needs a pattern to match: give --track")

    @property
    def from_kafka(self) -> bool:
        return bool(self._topics)

    @property
    def _topics(self) -> list[str]:
        return list(filter(is_kafka, self.sources))

    def open_source(self, config: DaemonConfig, stop: Event) -> FileInputs | KafkaSource:
        """`config.inputs`, if it has any, must have just the sources that this object has."""
        needs_time = config.retention.needs_time(config.mining.limits)
        paths = tuple(name for name in self.sources if not is_kafka(name))
        files = [each for each in config.inputs if not each.topic]
        files = files or [InputSpec(paths, config.reading)]
        if not self.from_kafka:
            return FileInputs(files, self.follow, needs_time, self.reread_edited)
        from rnpstream.kafka.history import HistoryThenKafka
        from rnpstream.kafka.source import KafkaSource

        def history() -> FileInputs:
            require_files(paths, _HISTORY_IS_REREAD)
            return FileInputs(files, False, needs_time, self.reread_edited)

        topics = [each for each in config.inputs if each.topic]
        arguments = self._topics, config.reading, self.kafka, stop, needs_time, topics
        return HistoryThenKafka(history, *arguments) if paths else KafkaSource(*arguments)

    def open_targets(self, stack: ExitStack, standby: bool = False) -> Targets:
        """Open the state, the group and all sinks but the output to stdout. `stack` closes them.

        Files are locked at once, so that a second daemon is refused as such. A standby locks them
        when it takes over.
        """
        state = stack.enter_context(closing(StateStore(self.state))) if self.state else None
        group = stack.enter_context(closing(self._group())) if self.from_kafka else None
        outputs: list[Sink] = []

        def sink(name: str, part: Part) -> Sink:
            made = self._topic(name, part, group, outputs) if is_kafka(name) else None
            made = stack.enter_context(closing(made or self._other_sink(name, part)))
            if isinstance(made, AppendedFile) and not standby:
                made.lock()
            return made

        # Topics first: the offsets go with them, so without a state no output may be ahead of one.
        names = sorted(self.outputs, key=is_kafka, reverse=True)
        outputs += [sink(name, "lines") for name in names if name != "-"]
        dead_letter = sink(self.dead_letter, "dead_letters") if self.dead_letter else None
        matches = sink(self.matches, "matches") if self.matches else None
        return Targets(outputs, dead_letter, state, group, matches)

    def _group(self) -> Group:
        from rnpstream.kafka.group import Group

        addresses = [parse_address(name) for name in self._topics]
        topics = sorted({address.topic for address in addresses})
        return Group(addresses[0].servers, topics, self.kafka, self.state)

    def _topic(self, name: str, part: Part, group: Group | None, outputs: Sequence[Sink]) -> Sink:
        from rnpstream.kafka.sink import DeadLetterTopic, KafkaSink, MatchTopic

        address, settings, owner = parse_address(name), self.kafka.settings, self.kafka.group_id
        if part == "dead_letters":
            return DeadLetterTopic(address, settings, owner, group)
        if part == "matches":
            carrier = next((output for output in outputs if isinstance(output, KafkaSink)), None)
            return MatchTopic(address, settings, owner, group, carrier=carrier)
        return KafkaSink(address, settings, group)

    def _other_sink(self, name: str, part: Part) -> Sink:
        if "://" in name:
            return MatchWebhook(name)
        if name == "-":
            return StreamSink.stdout(part)
        path, one_off = Path(name), not (self.state or self.follow or self.from_kafka)
        try:
            if name.startswith(("/dev/std", "/dev/fd/")) or (path.exists() and not path.is_file()):
                return StreamSink(os.open(path, os.O_WRONLY | os.O_APPEND), name, part)
            if part == "dead_letters":
                return DeadLetterFile(path)
            return (MatchFile if part == "matches" else FileSink)(path, replace=one_off)
        except OSError as error:
            raise UsageError(f"can't write to {name}: {error.strerror}") from None


def _identity(name: str) -> object:
    if not is_kafka(name):
        return os.path.realpath(name)
    address = parse_address(name)
    return frozenset(address.servers), address.topic
