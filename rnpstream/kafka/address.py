"""The names of topics and partitions: `kafka://HOST:PORT/TOPIC` and `TOPIC[N]`."""

from __future__ import annotations

import re
from dataclasses import dataclass

from rnpstream.errors import UsageError

_SCHEME = "kafka://"
_SERVER = re.compile(r"(\[[0-9A-Fa-f:.]+\]|[A-Za-z0-9_.-]+)(?::([0-9]{1,5}))?")
_TOPIC = re.compile(r"(?!\.\.?$)[A-Za-z0-9._-]{1,249}")
_DEFAULT_PORT = 9092


@dataclass(frozen=True, slots=True)
class TopicAddress:
    """A topic and the brokers through which it is reached. It never holds credentials."""

    servers: tuple[str, ...]  # each HOST:PORT
    topic: str

    def __str__(self) -> str:
        return f"{_SCHEME}{','.join(self.servers)}/{self.topic}"


def is_kafka(text: str) -> bool:
    return text.lower().startswith(_SCHEME)


def parse_address(text: str) -> TopicAddress:
    if "@" in text or "?" in text:
        # The text is not repeated, since it may hold a password.
        raise UsageError(
            "a Kafka address takes no user, password or settings: give them by --kafka"
        )
    servers, _, topic = text[len(_SCHEME) :].partition("/")
    if not (is_kafka(text) and servers and topic):
        raise UsageError(f"{text!r} is not an address such as kafka://HOST:PORT/TOPIC")
    if not _TOPIC.fullmatch(topic):
        raise UsageError(
            f"{topic!r} is not a topic's name, which is up to 249 letters, digits, '.', '_' and '-'"
        )
    return TopicAddress(tuple(map(_server, servers.split(","))), topic)


def _server(text: str) -> str:
    found = _SERVER.fullmatch(text)
    if not found or not 0 < (port := int(found[2] or _DEFAULT_PORT)) < 65536:
        raise UsageError(f"{text!r} is not a broker's HOST:PORT")
    return f"{found[1]}:{port}"


def stream_of(topic: str, partition: int) -> str:
    """A partition's name in positions, metrics and messages."""
    return f"{topic}[{partition}]"


def partition_of(stream: str) -> tuple[str, int]:
    topic, _, partition = stream.removesuffix("]").rpartition("[")
    return topic, int(partition)
