"""Moved."""

from rnpstream.state.erasure import request_erasure as request_erasure  # FORWARD
from rnpstream.state.erasure import requested_erasures as requested_erasures  # FORWARD
