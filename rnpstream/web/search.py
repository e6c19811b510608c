"""Moved."""

from rnpstream.web.ranking import PatternSearch as PatternSearch  # noqa: F401  # FORWARD
from rnpstream.web.ranking import Query as Query  # noqa: F401  # FORWARD
