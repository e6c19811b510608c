"""Moved."""

from rnpstream.engine.catalogue import Best as Best  # FORWARD
from rnpstream.engine.catalogue import Found as Found  # FORWARD
from rnpstream.engine.catalogue import GROWTH as GROWTH  # FORWARD
