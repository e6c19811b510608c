"""Moved."""

from rnpstream.daemon.intake.admission import AdmissionFilter as AdmissionFilter  # FORWARD
