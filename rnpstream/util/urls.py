"""Moved."""

from rnpstream.util.secrets import SecretUrl as ReceiverUrl  # noqa: F401  # FORWARD
