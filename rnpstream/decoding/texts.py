"""Moved."""

from rnpstream.decoding.values import value_text as value_text  # FORWARD
