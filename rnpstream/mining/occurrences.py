"""Moved."""

from rnpstream.mining.counting import Occurrences as Occurrences  # FORWARD
from rnpstream.mining.counting import occurrences as occurrences  # FORWARD
