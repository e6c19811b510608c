"""Moved."""

from rnpstream.decoding.result import Tally as Tally  # FORWARD
