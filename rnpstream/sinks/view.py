"""Moved."""

from rnpstream.sinks.base import SinkView as SinkView  # noqa: F401  # FORWARD
from rnpstream.sinks.base import foreign as foreign  # noqa: F401  # FORWARD
from rnpstream.sinks.base import heading as heading  # noqa: F401  # FORWARD
