"""The parts of kafka-python that it does not promise to keep, all imported and checked here.

pyproject.toml pins the version on which they were tried. Under another that lacks one of them,
importing this module fails with a message that says so.
"""

from __future__ import annotations

import kafka

from rnpstream.errors import RnpstreamError

__all__ = [
    "AbstractTokenProvider",
    "DefaultRecordBatchBuilder",
    "KafkaConnectionManager",
    "KafkaNetClient",
    "MemoryRecords",
    "NetworkSelector",
    "admin",
    "calc_crc32c",
    "codec",
    "consumer",
    "metadata",
    "murmur2",
    "producer",
]

TRIED = "3.0.13"

try:
    from kafka import codec
    from kafka.net.compat import KafkaNetClient
    from kafka.net.manager import KafkaConnectionManager
    from kafka.net.sasl.oauth import AbstractTokenProvider
    from kafka.net.selector import NetworkSelector
    from kafka.net.transport import KafkaSSLTransport, KafkaTCPTransport
    from kafka.partitioner.default import murmur2
    from kafka.protocol import admin, consumer, metadata, producer
    from kafka.record.default_records import DefaultRecordBatchBuilder
    from kafka.record.memory_records import MemoryRecords
    from kafka.record.util import calc_crc32c

    # These are overridden, which would go on without a word, and without effect, if one were gone.
    _OVERRIDDEN = (
        KafkaConnectionManager._build_transport,
        KafkaConnectionManager.get_connection,
        KafkaSSLTransport._sock_recv,
        KafkaTCPTransport._sock_recv,
    )
except (ImportError, AttributeError) as error:
    raise RnpstreamError(
        f"kafka-python {kafka.__version__} lacks a part that rnpstream needs ({error}). "
        f"Run: pip install kafka-python=={TRIED}"
    ) from None
