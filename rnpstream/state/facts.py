"""Moved."""

from rnpstream.state.checkpoint import Checkpoint as Checkpoint  # FORWARD
from rnpstream.state.checkpoint import HeldRecord as HeldRecord  # FORWARD
from rnpstream.state.checkpoint import Manifest as Manifest  # FORWARD
from rnpstream.state.checkpoint import Progress as Progress  # FORWARD
from rnpstream.state.checkpoint import StoredOptions as StoredOptions  # FORWARD
