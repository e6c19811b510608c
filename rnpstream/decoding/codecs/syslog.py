"""Moved."""

from rnpstream.decoding.codecs.logs import MONTH_NUMBERS as MONTH_NUMBERS  # FORWARD
from rnpstream.decoding.codecs.logs import YEARLESS as YEARLESS  # FORWARD
from rnpstream.decoding.codecs.logs import SyslogCodec as SyslogCodec  # FORWARD
from rnpstream.decoding.codecs.logs import latest_month as latest_month  # FORWARD
from rnpstream.decoding.codecs.logs import nearest_month as nearest_month  # FORWARD
