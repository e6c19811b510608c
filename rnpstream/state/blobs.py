"""Moved."""

from rnpstream.state.encoding import DamageError as DamageError  # FORWARD
from rnpstream.state.encoding import sealed as sealed  # FORWARD
from rnpstream.state.encoding import sealed_events as sealed_events  # FORWARD
from rnpstream.state.encoding import unsealed as unsealed  # FORWARD
from rnpstream.state.encoding import unsealed_events as unsealed_events  # FORWARD
