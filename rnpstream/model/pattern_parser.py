"""Moved."""

from rnpstream.model.pattern import parse_pattern as parse_pattern  # noqa: F401  # FORWARD
