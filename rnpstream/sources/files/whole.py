"""Moved."""

from rnpstream.sources.files.source import read_events as read_events  # noqa: F401  # FORWARD
from rnpstream.sources.files.source import rereadable as rereadable  # noqa: F401  # FORWARD
