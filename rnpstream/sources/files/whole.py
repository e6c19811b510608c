"""Moved."""

from rnpstream.sources.files.source import read_events as read_events  # FORWARD
from rnpstream.sources.files.source import rereadable as rereadable  # FORWARD
