"""Moved."""

from rnpstream.model.records import Outbox as Outbox  # noqa: F401  # FORWARD
from rnpstream.model.records import Part as Part  # noqa: F401  # FORWARD
from rnpstream.model.records import lines_of as lines_of  # noqa: F401  # FORWARD
from rnpstream.model.records import pattern_of as pattern_of  # noqa: F401  # FORWARD
