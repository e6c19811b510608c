"""Moved."""

from rnpstream.daemon.observers import EpochResult as EpochResult  # FORWARD
from rnpstream.daemon.observers import Observer as Observer  # FORWARD
from rnpstream.daemon.observers import RecordCounts as RecordCounts  # FORWARD
from rnpstream.daemon.observers import Status as Status  # FORWARD
