"""Moved."""

from rnpstream.decoding.values import cleaned_names as cleaned_names  # FORWARD
