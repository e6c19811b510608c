"""Moved."""

from rnpstream.engine.interner import Interner as Names  # noqa: F401  # FORWARD
