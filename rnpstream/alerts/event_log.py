"""Moved."""

from rnpstream.engine.event_log import EventLog as EventLog  # FORWARD
from rnpstream.engine.event_log import ItemRows as ItemRows  # FORWARD
from rnpstream.engine.event_log import fingerprint as fingerprint  # FORWARD
