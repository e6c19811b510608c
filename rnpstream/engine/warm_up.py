"""Moved."""

from rnpstream.daemon.warm_up import warm_up_engine as warm_up  # noqa: F401  # FORWARD
