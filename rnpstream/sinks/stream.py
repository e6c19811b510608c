"""Moved."""

from rnpstream.sinks.file import StreamSink as StreamSink  # noqa: F401  # FORWARD
