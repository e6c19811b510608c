"""Moved."""

from rnpstream.decoding.codecs.json_blocks import LEAST_FITTING as LEAST_FITTING  # FORWARD
