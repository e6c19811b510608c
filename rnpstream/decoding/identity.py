"""Reads who a row belongs to, which event it is, and which anonymous ids belong to which users."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rnpstream.decoding.columns import MISSING
from rnpstream.decoding.diagnose.warnings import Warnings
from rnpstream.decoding.fields import Field
from rnpstream.decoding.options import Reading
from rnpstream.decoding.result import LinkRecords, Reject
from rnpstream.decoding.rows import Faults, Rows
from rnpstream.decoding.values import FAULTY, check_texts, normalized, one_text_each, renamed
from rnpstream.model.texts import Texts, among, joined, picked, selected
from rnpstream.util.arrays import Bools
from rnpstream.util.text import printable


class Owners(NamedTuple):
    """The rows that belong to somebody, and to whom."""

    rows: Rows
    users: Sequence[str]
    anonymous_ids: Sequence[str] | None  # under --anonymous-id; empty where a row names its user


@dataclass(frozen=True, slots=True)
class Identities:
    """Reads the users and the ids of one table's rows, all by the same rules."""

    reading: Reading
    warnings: Warnings
    reject: Reject  # the table's, which knows the places of its records

    def owners(self, user: Field, anonymous_id: Field | None, rows: Rows) -> Owners:
        """Return each row's user, or else its anonymous id. A row with neither is left out."""
        users, named = self._names(user, rows, "users")
        if anonymous_id is None:
            return Owners(rows.select(named), users, None)
        ids, has_id = self._names(anonymous_id, rows.select(~named), "anonymous ids")
        owned = named.copy()
        owned[~named] = has_id
        is_anonymous = ~named[owned]
        return Owners(
            rows.select(owned), _merged(is_anonymous, ids, users), _merged(is_anonymous, ids)
        )

    def event_ids(self, field: Field, rows: Rows) -> Sequence[str]:
        """Return each row's id. It is empty if there is none, or none that can be used."""
        with rows.excusing() as faults:
            ids, has_id = self._names(field, rows, "event ids")
        ids = _merged(has_id, ids)
        if not faults:
            return ids
        self._warn(
            "--event-id",
            faults,
            "Such an event is kept, but a resend of it is counted again. "
            "Give --event-id a field with one text or number for each event.",
        )
        spoilt = np.isin(rows.records, list(faults))
        if rows.has_walked(field.walk):  # the other events of such a record keep their ids
            spoilt &= np.array([FAULTY in text for text in ids], np.bool_)
        return _merged(~spoilt, selected(ids, ~spoilt))

    def links(self, user: Field, anonymous_id: Field, rows: Rows, short: bool) -> LinkRecords:
        """Return the pairs in the rows that have both. `short` is as in `Table`."""
        with rows.excusing() as faults:
            rows, _ = rows.explode(max(user.walk, anonymous_id.walk, key=len))
            users, named = self._names(user, rows, "users")
            # A faulty user is no fault of the link, and matters only if the row has an event.
            faultless = ~np.isin(rows.records[named], list(rows.faults))
            rows, users = rows.select(named).select(faultless), _only(users, faultless)
            of_users = set(rows.faults)
            ids, has_id = self._names(anonymous_id, rows, "anonymous ids")
            rows, users = rows.select(has_id), _only(users, has_id)
            if not short:
                check_texts("anonymous id", ids, rows)
                check_texts("user", users, rows)
        if own := {record: faults[record] for record in faults.keys() - of_users}:
            self._warn(
                "--anonymous-id",
                own,
                "Such a record keeps its events, but links no id to its user. "
                "Give --anonymous-id a field with one short text or number.",
            )
        keep = ~np.isin(rows.records, list(faults))
        if rows.walk:  # the elements of a list mostly repeat one pair
            triples = list(zip(rows.records.tolist(), ids, users, strict=True))
            firsts = {triple: row for row, triple in reversed(list(enumerate(triples)))}
            keep &= np.isin(np.arange(len(rows)), list(firsts.values()))
        return LinkRecords(rows.records[keep], _only(ids, keep), _only(users, keep))

    def _names(self, field: Field, rows: Rows, plural: str) -> tuple[Sequence[str], Bools]:
        """Return the names in the rows that have one, and which rows those are."""
        names = one_text_each(field, rows, plural)
        nobody = MISSING.union(self.reading.missing) if self.reading.missing else MISSING
        names = _only(names, named := ~among(names, nobody))
        return renamed(names, normalized) if self.reading.normalize else names, named

    def _warn(self, option: str, faults: Faults, advice: str) -> None:
        first = self.reject(record := min(faults), faults[record])
        where = printable(f"{first.place}: {first.cause}")
        self.warnings.warn(f"{option} can't use {where}. {advice}", key=("unusable", option))


def _only(texts: Sequence[str], keep: Bools) -> Sequence[str]:
    return texts if keep.all() else selected(texts, keep)


def _merged(
    marks: Bools, marked: Sequence[str], others: Sequence[str] | None = None
) -> Sequence[str]:
    """Return a column with `marked` in turn at the marks, and `others` or blanks between them."""
    if marks.all():
        return marked
    if others is not None and not marks.any():
        return others
    if others is not None and isinstance(marked, Texts) != isinstance(others, Texts):
        marked, others = list(marked), list(others)  # a list may hold what Arrow can't
    before = np.cumsum(marks)
    rest = 0 if others is None else np.arange(len(marks)) - before
    both = joined([marked, [""] if others is None else others])
    return picked(both, np.where(marks, before - 1, len(marked) + rest))
