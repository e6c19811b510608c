"""Moved."""

from rnpstream.decoding.extract import batch_of as batch_of  # FORWARD
from rnpstream.decoding.extract import check_limits as check_limits  # FORWARD
from rnpstream.decoding.result import FILTERED as FILTERED  # FORWARD
from rnpstream.decoding.result import NO_ITEM as NO_ITEM  # FORWARD
from rnpstream.decoding.result import NO_USER as NO_USER  # FORWARD
from rnpstream.decoding.table import Table as Table  # FORWARD
