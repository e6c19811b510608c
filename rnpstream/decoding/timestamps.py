"""Moved."""

from rnpstream.decoding.columns import Instants as Instants  # FORWARD
from rnpstream.decoding.times.reader import TimeReader as TimeReader  # FORWARD
from rnpstream.decoding.times.reader import parse_time as parse_time  # FORWARD
