"""Moved."""

from rnpstream.state.reader import StateReader as StateSnapshot  # noqa: F401  # FORWARD
from rnpstream.state.reader import read_state as read_state  # FORWARD
