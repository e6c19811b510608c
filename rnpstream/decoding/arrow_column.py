"""Moved."""

from rnpstream.decoding.columns import ArrowColumn as ArrowColumn  # FORWARD
