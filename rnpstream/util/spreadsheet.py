"""Moved."""

from rnpstream.util.text import csv_line as csv_line  # noqa: F401  # FORWARD
from rnpstream.util.text import spreadsheet_text as spreadsheet_text  # noqa: F401  # FORWARD
