import functools
import importlib.util

import pytest

from tests.support.kafka_reading import opened
from tests.support.parts import missing


@pytest.fixture(params=["kafka-python", "confluent"])
def reader(request):
    if request.param == "confluent" and not importlib.util.find_spec("confluent_kafka"):
        missing("confluent-kafka is not installed")
    return request.param


@pytest.fixture
def source(reader):
    """Opens a KafkaSource. A test that uses it runs once for each reader."""
    return functools.partial(opened, reader=reader)
