"""Moved."""

from rnpstream.engine.encoded_batch import split as split  # FORWARD
