"""Moved."""

from rnpstream.decoding.columns import LEAST_ROWS as LEAST_ROWS  # FORWARD
from rnpstream.decoding.columns import arrow_column as arrow_column  # FORWARD
