"""Moved."""

from rnpstream.mining.csc_pairs import scan_limited_pairs as scan_limited_pairs  # FORWARD
