"""Moved."""

from rnpstream.decoding.result import MAX_EVENT_ITEMS as MAX_EVENT_ITEMS  # FORWARD
from rnpstream.decoding.result import MAX_RECORD_BYTES as MAX_RECORD_BYTES  # FORWARD
from rnpstream.decoding.result import MAX_TEXT_LENGTH as MAX_TEXT_LENGTH  # FORWARD
from rnpstream.decoding.result import NOT_UTF8 as NOT_UTF8  # FORWARD
from rnpstream.decoding.result import RAW_KEPT_BYTES as RAW_KEPT_BYTES  # FORWARD
from rnpstream.decoding.result import TOO_LARGE as TOO_LARGE  # FORWARD
