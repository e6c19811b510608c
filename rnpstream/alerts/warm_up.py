"""Moved."""

from rnpstream.daemon.warm_up import warm_up_alerts as warm_up_alerts  # FORWARD
