"""Moved."""

from rnpstream.sinks.webhook import MatchWebhook as MatchWebhook  # noqa: F401  # FORWARD
