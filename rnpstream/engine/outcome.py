"""Moved."""

from rnpstream.engine.epoch import Outcome as Outcome  # FORWARD
from rnpstream.engine.epoch import ShardSize as ShardSize  # FORWARD
from rnpstream.engine.epoch import Work as Work  # FORWARD
