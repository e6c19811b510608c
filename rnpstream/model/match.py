"""Moved."""

from rnpstream.model.records import Match as Match  # FORWARD
from rnpstream.model.records import matches_in as matches_in  # FORWARD
