"""Moved."""

from rnpstream.util.times import parse_zone as parse_zone  # noqa: F401  # FORWARD
