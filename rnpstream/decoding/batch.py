"""Moved."""

from rnpstream.decoding.result import DecodedBatch as DecodedBatch  # FORWARD
from rnpstream.decoding.result import Position as Position  # FORWARD
from rnpstream.decoding.result import Rejection as Rejection  # FORWARD
