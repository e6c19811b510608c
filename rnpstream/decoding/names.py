"""Moved."""

from rnpstream.decoding.values import masked as masked  # FORWARD
from rnpstream.decoding.values import normalized as normalized  # FORWARD
