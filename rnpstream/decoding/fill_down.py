"""Moved."""

from rnpstream.decoding.table import forgotten as forgotten  # FORWARD
