"""An input topic, a group, a state and an output topic that belong together."""

import json
import zlib
from contextlib import suppress

from kafka import TopicPartition
from kafka.admin import ConfigResource, ConfigResourceType
from kafka.errors import RetriableError

from tests.support import daemon as harness
from tests.support.broker import await_markers, unique
from tests.support.waiting import wait_for


def published(broker, topic):
    return [json.loads(record.value) for record in broker.read(topic) if record.value]


class Pipeline:
    def __init__(self, broker, folder, partitions=3):
        self._broker, self._partitions = broker, partitions
        self.input, self.output, self.group = broker.topic(partitions), unique("out"), unique("g")
        self.state = folder / "state"

    def produce(self, records):
        def partition(record):
            key = record if isinstance(record, str) else record["user"]
            return zlib.crc32(key.encode()) % self._partitions

        self._broker.produce(self.input, records, partition)
        return self

    def run(self, config, **options):
        self._start(harness.run, config, until_end=True, **options)
        return self

    def running(self, config, **options):
        return self._start(harness.running, config, **options)

    def _start(self, how, config, state=True, **options):
        source, output = self._broker.url(self.input), self._broker.url(self.output)
        folder = self.state if state else None
        return how(source, config, output, state=folder, group_id=self.group, **options)

    def published(self):
        return published(self._broker, self.output)

    def committed(self):
        def ask():
            # A new broker has no group coordinator at first.
            with self._broker.admin() as admin, suppress(RetriableError):
                await_markers(admin)
                return admin.list_group_offsets(self.group)

        offsets = wait_for(ask)[self.group]
        return {partition.partition: at.offset for partition, at in offsets.items()}

    def delete_records(self, before, topic=None):
        with self._broker.admin() as admin:
            admin.delete_records({TopicPartition(topic or self.input, 0): before})

    def configs(self):
        """Those that are set on the output topic."""
        with self._broker.admin() as admin:
            found = admin.describe_configs([ConfigResource(ConfigResourceType.TOPIC, self.output)])
        return {name: config["value"] for name, config in found["topic"][self.output].items()}

    def set_config(self, name, value):
        with self._broker.admin() as admin:
            topic = ConfigResource(ConfigResourceType.TOPIC, self.output, {name: value})
            admin.alter_configs([topic])
        wait_for(lambda: self.configs()[name] == value)
