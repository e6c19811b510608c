"""Moved."""

from rnpstream.state.erasure import erase_users as erase_users  # FORWARD
