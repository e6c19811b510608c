"""Moved."""

from rnpstream.mining.database import Ragged as Ragged  # FORWARD
from rnpstream.mining.database import copy_runs as copy_runs  # FORWARD
