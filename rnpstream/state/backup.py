"""Moved."""

from rnpstream.state.reader import back_up as back_up  # FORWARD
