"""Notices that `--user '{a|b}'` makes two users of one person, one on each side of a login."""

from __future__ import annotations

import shlex

import numpy as np

from rnpstream.decoding.columns import MISSING
from rnpstream.decoding.diagnose.warnings import Findings, quoted
from rnpstream.decoding.options import Reading
from rnpstream.decoding.result import DecodedBatch
from rnpstream.decoding.selection import Selection
from rnpstream.decoding.table import Table
from rnpstream.decoding.values import one_text_each
from rnpstream.util.text import printable

_FIRST = 10_000  # records that are all looked at. Of the next, half are, and then a third
_MOST = 50_000  # names of each kind


class Logins:
    """Compares the two sides of a choice of users, in a share of the records that keeps falling."""

    def __init__(self, reading: Reading) -> None:
        self._over = bool(reading.anonymous_id) or "|" not in (reading.user or "")
        self._nobody = MISSING.union(reading.missing)
        self._records = 0
        self._fields = "", ""
        self._users: set[str] = set()  # who have an event under the first field
        self._visitors: set[str] = set()  # and under the last
        self._links: dict[str, str] = {}  # by visitor, the user of a record that had both
        self._changed = False

    def watch(self, table: Table, selection: Selection, batch: DecodedBatch) -> None:
        choice = selection.user
        if self._over or choice.around or not choice.name.startswith("{") or choice.walk:
            return
        first, _, last = choice.name[1:-1].rpartition("|")
        self._fields = f"{{{first}}}" if "|" in first else first, last
        step = 1 + (self._records + table.count // 2) // _FIRST
        rows = table.rows()
        rows = rows.take(np.arange(-self._records % step, len(rows), step))
        self._records += table.count
        users, visitors = (one_text_each(selection.names.field(n), rows) for n in self._fields)
        records, have_events = rows.records.tolist(), np.isin(rows.records, batch.origins).tolist()
        for record, user, visitor, has_event in zip(
            records, users, visitors, have_events, strict=True
        ):
            if record not in rows.faults:
                self._add(user, visitor, has_event)
        self._changed = True

    def findings(self) -> Findings:
        changed, self._changed = self._changed, False
        visitors = self._visitors & self._links.keys() if changed else ()
        if split := sorted(each for each in visitors if self._links[each] in self._users):
            self._over = True
            user, anonymous_id = (printable(shlex.quote(name)) for name in self._fields)
            least = "At least " * (self._records > _FIRST)
            people = len({self._links[each] for each in split})
            yield (
                "logins",
                f"{least}{people:,} {'person has' if people == 1 else 'people have'} events under "
                f"both {self._fields[0]!r} and {self._fields[1]!r}, such as "
                f"{quoted(self._links[split[0]])} and {quoted(split[0])}, which a record names "
                "together but which are mined as two users. To join them, give "
                f"--user {user} --anonymous-id {anonymous_id}.",
            )

    def _add(self, user: str, visitor: str, has_event: bool) -> None:
        is_user, is_visitor = user not in self._nobody, visitor not in self._nobody
        names, name = (self._users, user) if is_user else (self._visitors, visitor)
        if has_event and len(names) < _MOST:
            names.add(name)
        if is_user and is_visitor and user != visitor and len(self._links) < _MOST:
            self._links.setdefault(visitor, user)
