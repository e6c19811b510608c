"""Moved."""

from rnpstream.daemon.parts import Step as Step  # FORWARD
from rnpstream.daemon.parts import Targets as Targets  # FORWARD
