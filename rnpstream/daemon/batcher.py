"""Moved."""

from rnpstream.daemon.intake.batcher import Batcher as Batcher  # FORWARD
from rnpstream.daemon.intake.batcher import MicroBatch as MicroBatch  # FORWARD
