"""This module writes CSV that a spreadsheet shows as it is, and does not run."""

import csv
import re
from collections.abc import Iterable
from types import SimpleNamespace

# Where a cell may begin, since spreadsheets in some locales split at semicolons, and then what
# starts a formula. An apostrophe is among those, so that the marking can be undone.
_FORMULA = re.compile(r"""(?:^|(?<=[;\t\r\n]))(?=[ "]*[-=+@＝＋－＠'])""")


def spreadsheet_text(text: str) -> str:
    """Put an apostrophe before whatever a spreadsheet would take for a formula."""
    return text if re.fullmatch("-?[0-9]+", text) else _FORMULA.sub("'", text)


def csv_line(cells: Iterable[object]) -> str:
    """Return one line of CSV. Text from the input must have been through `spreadsheet_text`."""
    # Not lineterminator="\n", under which older Pythons leave a carriage return unquoted.
    line: str = csv.writer(SimpleNamespace(write=lambda text: text[:-2] + "\n")).writerow(cells)
    return line
