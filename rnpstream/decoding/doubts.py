"""Moved."""

from rnpstream.decoding.diagnose.warnings import Doubts as Doubts  # FORWARD
from rnpstream.decoding.diagnose.warnings import quoted as quoted  # FORWARD
