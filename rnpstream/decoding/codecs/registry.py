"""The registry of codecs, and the choice of one for Kafka values.

It names the classes without importing them, so that `--help` starts quickly.
"""

from __future__ import annotations

from functools import cache
from pkgutil import resolve_name
from typing import TYPE_CHECKING

from rnpstream.decoding.options import Reading
from rnpstream.errors import UsageError

if TYPE_CHECKING:
    from rnpstream.decoding.codecs.base import Codec

# By the name that `--format` takes. Of those that recognize a record, the first is used.
CODECS = {
    "json": "rnpstream.decoding.codecs.json_codec:JsonCodec",
    "jsonl": "rnpstream.decoding.codecs.json_codec:JsonCodec",
    "avro": "rnpstream.decoding.codecs.schema_codec:SchemaCodec",
    "protobuf": "rnpstream.decoding.codecs.schema_codec:SchemaCodec",
    "syslog": "rnpstream.decoding.codecs.logs:SyslogCodec",
    "combined": "rnpstream.decoding.codecs.logs:CombinedCodec",
    "logfmt": "rnpstream.decoding.codecs.logs:LogfmtCodec",
    "text": "rnpstream.decoding.codecs.logs:TextCodec",
}


class_at = cache(resolve_name)  # each file that is opened asks for all the classes


def codec_classes() -> dict[str, type[Codec]]:
    """Return the registered codecs, by name."""
    return {name: class_at(place) for name, place in CODECS.items()}


def codec_for(reading: Reading) -> Codec:
    """Return the codec that `--format` names, or else one that detects each value's encoding."""
    from rnpstream.decoding.codecs.detecting import DetectingCodec

    classes = codec_classes()
    if reading.format is None:
        return DetectingCodec(reading, classes.values())
    if reading.format not in classes:
        titles = " or ".join(dict.fromkeys(codec.title for codec in classes.values()))
        raise UsageError(f"Kafka records must be {titles}, so --format can't be {reading.format}")
    return classes[reading.format](reading)
