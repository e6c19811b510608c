"""Moved."""

from rnpstream.cluster.connection import Cluster as Cluster  # noqa: F401  # FORWARD
