"""Files of history and then topics, as one source."""

from __future__ import annotations

import logging
from collections.abc import Callable
from functools import cached_property
from typing import Any

from rnpstream.decoding.decoder import Decoder
from rnpstream.decoding.result import DecodedBatch, Position
from rnpstream.errors import UsageError
from rnpstream.kafka.source import KafkaSource
from rnpstream.sources.base import OffsetRange
from rnpstream.sources.inputs import is_live
from rnpstream.sources.merged import FileInputs

log = logging.getLogger(__name__)


class HistoryThenKafka(KafkaSource):
    """A Kafka source that first reads files to their end, once.

    The topics' first offsets are fixed before the files are read, so nothing that is produced
    meanwhile is missed. The files are not looked at once a position says that they have been read.
    The read that finds their end returns no record.
    """

    def __init__(self, open_files: Callable[[], FileInputs], *arguments: Any) -> None:
        super().__init__(*arguments)
        self._open_files = open_files
        self._has_opened = False
        for decoder in super().decoders:  # the history's events must not hide an unusable topic
            decoder.inputs.several = True

    @cached_property
    def _files(self) -> FileInputs:
        files, self._has_opened = self._open_files(), True
        return files

    @property
    def in_history(self) -> bool:
        return self._history is None

    @property
    def decoders(self) -> list[Decoder]:
        return self._files.decoders if self.in_history else super().decoders

    def seek(self, position: Position) -> None:
        if not is_live(position):
            super().seek({key: value for key, value in position.items() if key != "history"})
            self._files.seek(position["history"])
            return
        super().seek(position)
        if not self.in_history:
            log.info("The files are not read, as the state has its history already.")
        elif position["offsets"] != position["start"]:
            raise UsageError(
                "files are history, which comes first, and the state has read from Kafka already. "
                "Leave them out, or start with a new --state folder, which reads them and then "
                "the topics again"
            )

    def read(
        self, limit: int, timeout: float, replay: OffsetRange | None = None
    ) -> list[DecodedBatch] | None:
        if not self.in_history:
            return super().read(limit, timeout, replay)
        super().read(0, 0, replay)
        batches = self._files.read(limit, timeout) if limit else []
        if batches is None:
            self._files.close()
            self._history = {"done": True, "timed": self._files.timed}
        return batches or []

    def position(self) -> Position:
        return super().position() | ({"history": self._files.position()} if self.in_history else {})

    def close(self) -> None:
        if self._has_opened:
            self._files.close()
        super().close()
