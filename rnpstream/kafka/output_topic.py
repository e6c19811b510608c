"""A topic that is written to: making it, and noticing when it is no longer the same one."""

from __future__ import annotations

import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from kafka import errors
from kafka.admin import ConfigResource, ConfigResourceType

from rnpstream.errors import RnpstreamError
from rnpstream.kafka.address import TopicAddress, stream_of
from rnpstream.kafka.admin import Admin
from rnpstream.kafka.failures import TRANSIENT
from rnpstream.kafka.settings import Settings
from rnpstream.kafka.topics import Layout, Leader, MissingTopicError, layout_of

_CHECK_PERIOD = 2.0  # seconds between the checks of a topic that is not being written to
_GRACE = 5.0  # seconds for which such a topic stays deleted, in case its owner is remaking it


class ReplacedError(RnpstreamError):
    """A topic has lost what was written to it. The transaction under way is not committed."""

    def __init__(self, topic: OutputTopic, how: str) -> None:
        super().__init__(f"{topic.address} {how}")
        self.topic = topic


class OutputTopic:
    """A topic to write to. From one `open` to the next, it raises ReplacedError if it is another.

    A missing topic is created with one partition and the given configs.
    """

    def __init__(self, address: TopicAddress, settings: Settings, configs: Mapping[str, str]):
        self.address, self.name = address, address.topic
        self._configs = dict(configs)
        self._admin = Admin(address.servers, settings)
        self._layout = Layout({}, {})
        self._ends: dict[int, int] = {}  # the offset past the last batch written, by partition
        self._seen = self._checked = time.monotonic()

    @property
    def partitions(self) -> int:
        return len(self._layout.leaders)

    @property
    def check_is_due(self) -> bool:
        return time.monotonic() - self._checked > _CHECK_PERIOD

    def open(self) -> None:
        """Create the topic if it is missing, and take it as it now is."""
        self._layout = self._admin.retry(self._found_or_made, f"creating {self.address}")
        self._ends = {}
        self._seen = self._checked = time.monotonic()

    def leader(self, partition: int) -> Leader:
        return self._layout.leaders[stream_of(self.name, partition)]

    def refresh(self) -> None:
        """One attempt to learn the present leaders."""
        try:
            layout = layout_of(self._admin, [self.name])
        except MissingTopicError:
            raise ReplacedError(self, "was deleted") from None
        finally:
            self._checked = time.monotonic()
        if layout.topic_ids != self._layout.topic_ids or len(layout.leaders) < self.partitions:
            raise ReplacedError(self, "was deleted and made again")
        self._layout, self._seen = layout, self._checked

    def check(self) -> None:
        """Look once whether the topic is still the same, and don't wait for a broker."""
        try:
            self.refresh()
        except TRANSIENT:
            pass
        except ReplacedError:
            if time.monotonic() - self._seen > _GRACE:
                raise

    def note_written(self, partition: int, offset: int, count: int) -> None:
        """Take note of where a batch landed, which shows a log that has become shorter."""
        if offset < self._ends.get(partition, 0):
            raise ReplacedError(self, "has lost records from its end")
        self._ends[partition] = offset + count

    def restore_configs(self) -> bool:
        """Give the configs to a topic that has none of them, and say whether it is compacted.

        A broker makes such a topic by itself when a reader asks for one that is missing.
        """

        def restore(client: Any) -> bool:
            topic = ConfigResource(ConfigResourceType.TOPIC, self.name)
            found = client.describe_configs([topic], config_filter="all")["topic"][self.name]
            policy = found["cleanup.policy"]
            if "compact" in policy["value"] or policy["config_source"] == "DYNAMIC_TOPIC_CONFIG":
                return bool(policy["value"] == "compact")
            topic = ConfigResource(ConfigResourceType.TOPIC, self.name, self._configs)
            return bool(client.alter_configs([topic])["topic"][self.name] == "OK")

        try:
            return self._admin.attempt(restore)
        except (errors.KafkaError, LookupError, ValueError):  # the ACLs need not allow it
            return False

    def close(self) -> None:
        self._admin.close()

    def _found_or_made(self) -> Layout:
        with suppress(MissingTopicError):
            return layout_of(self._admin, [self.name])
        wanted = {self.name: {"num_partitions": 1, "configs": self._configs}}
        with suppress(errors.TopicAlreadyExistsError):
            self._admin.attempt(lambda client: client.create_topics(wanted))
        self._admin.attempt(lambda client: client.wait_for_topics([self.name], 4000))
        return layout_of(self._admin, [self.name])
