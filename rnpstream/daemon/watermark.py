"""Moved."""

from rnpstream.daemon.intake.watermark import UNSET as UNSET  # FORWARD
from rnpstream.daemon.intake.watermark import Watermark as Watermark  # FORWARD
