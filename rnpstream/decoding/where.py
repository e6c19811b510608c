"""Parses the conditions of `--where`, `--erase-when` and `compare --by`, and tests rows by them.

It also notices a condition that can't mean what it says, such as one that never matches.
"""

from __future__ import annotations

import operator
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence, Set
from dataclasses import dataclass, field
from decimal import Decimal
from itertools import islice
from typing import Any

import numpy as np

from rnpstream.decoding.cells import amount_in, number_in
from rnpstream.decoding.columns import MISSING
from rnpstream.decoding.diagnose.warnings import Findings, Warnings, quoted
from rnpstream.decoding.fields import Field, FieldNames, expression
from rnpstream.decoding.options import Reading
from rnpstream.decoding.rows import Rows
from rnpstream.decoding.times.reader import TimeReader, parse_time
from rnpstream.decoding.values import all_texts, normalized
from rnpstream.errors import UsageError
from rnpstream.model.texts import among, distinct_of
from rnpstream.util.arrays import Bools
from rnpstream.util.text import counted
from rnpstream.util.times import DAY

_EQUALITIES = ("=", "!=")
_MATCHES = ("~", "!~")

_OPERATOR = re.compile(r"(?<=.)(?=(!=|(?<!!)=|!~|(?<!!)~|[<>]=?))", re.DOTALL)

_ORDERS: dict[str, Callable[[Any, Any], Any]] = {
    ">": operator.gt,
    ">=": operator.ge,
    "<": operator.lt,
    "<=": operator.le,
}
_KEPT_VALUES = 1000


@dataclass(frozen=True, slots=True)
class Condition:
    """A test of one field: against some values, a bound, or a regular expression."""

    option: str  # the flag that gave it
    field: Field
    operator: str
    operand: str

    def __str__(self) -> str:
        return f"{self.option} {self.field.name + self.operator + self.operand!r}"

    @property
    def negated(self) -> bool:
        return self.operator.startswith("!")

    @property
    def values(self) -> frozenset[str]:
        """The values that `=` accepts: the operand, and each of its parts between commas."""
        return frozenset(value.strip() for value in (self.operand, *self.operand.split(",")))


def parse_condition(text: str, names: FieldNames, option: str = "--where") -> Condition:
    """Cut the text at its first operator, or at a later one if a column's name holds the first."""
    cuts = [
        (text[: found.start()], found[1], text[found.end(1) :])
        for found in _OPERATOR.finditer(text)
    ]
    known = [cut for cut in cuts if cut[1] in _EQUALITIES and names.find(cut[0]) is not None]
    cuts = [cut for cut in cuts if _is_plausible(*cut)]
    known += [cut for cut in cuts if names.find(cut[0]) is not None]
    if not cuts and not known:
        raise UsageError(
            f"{option} takes FIELD=VALUE, FIELD!=VALUE, FIELD~REGEX, FIELD!~REGEX, or FIELD>N "
            f"with >, >=, < or <= and a number or a time, not {text!r}"
        )
    name, operator, operand = (known or cuts)[0]
    if operator in _MATCHES:
        expression(operand, option)
    return Condition(option, names.field(name.strip()), operator, operand)


def _is_plausible(name: str, operator: str, operand: str) -> bool:
    """Say whether this is a condition, if no column has just that name."""
    if operator in _EQUALITIES:
        return not name.endswith(("<", ">")) or name.startswith("<")  # as in <TICKER>=X
    if operand.startswith("{"):  # the operator is part of a template, as in {a}>{b}=x
        return not name.endswith("}") and operator in _MATCHES
    return operator in _MATCHES or ("=" not in operand and any(map(str.isdigit, operand)))


@dataclass(slots=True)
class _Unmatched:
    """What has been learned of a condition, while some of its operand has matched nothing."""

    operands: set[str]
    rows: int = 0
    seen: dict[str, None] = field(default_factory=dict)  # some of the field's distinct values


class Filters:
    """Tests rows against conditions. A row's verdict depends on that row alone."""

    def __init__(self, reading: Reading, times: TimeReader, warnings: Warnings) -> None:
        self._reading = reading
        self._times = times
        self._warnings = warnings
        self._unmatched: dict[Condition, _Unmatched] = {}

    def satisfied(self, condition: Condition, rows: Rows) -> Bools:
        """Return which rows meet the condition. In a list, one element that matches is enough."""
        elements, owners = rows.explode(condition.field.walk, condition.field.falls_back)
        is_order = condition.operator in _ORDERS
        texts, within = all_texts(condition.field, elements, booleans=True, zones=is_order)
        matching: Set[str] = condition.values
        unmatched = self._unmatched.get(condition)
        if condition.operator not in _EQUALITIES or unmatched is None or unmatched.operands:
            distinct = distinct_of(texts)
            matching = self._matching(condition, distinct, texts)
            self._learn(condition, distinct, matching, len(rows))
        hits = among(texts, matching)
        matched = np.zeros(len(rows), np.bool_)
        matched[(owners if within is None else owners[within])[hits]] = True
        return ~matched if condition.negated else matched

    def bound(self, condition: Condition) -> Decimal | int | None:
        """Return the number or the time that a condition compares with, if it does."""
        if condition.operator not in _ORDERS:
            return None
        if (number := number_in(condition.operand.strip())) is not None:
            return number
        reading = self._reading
        return parse_time(
            condition.operand, condition.option, reading.timezone, reading.time_format
        )

    def unmatched(self, ended: bool) -> Findings:
        """Yield a warning for each operand that has matched nothing.

        Until the input has `ended`, a rare value may yet come, so only a likely typo counts.
        """
        for condition, unmatched in self._unmatched.items():
            for operand in sorted(unmatched.operands) if unmatched.rows else ():
                advice = _advice(condition, operand, unmatched.seen)
                if advice or (ended and condition.option != "--erase-when"):
                    some = ", ".join(map(quoted, islice(filter(None, unmatched.seen), 3)))
                    values = f"Its values include {some}." if some else "It is always empty."
                    verb = "matches" if condition.operator in _MATCHES else "is"
                    yield (
                        (str(condition), operand),
                        f"{condition}: in none of {counted(unmatched.rows, 'record')} the field "
                        f"{verb} {quoted(operand)}. {advice or values}",
                    )

    def _matching(
        self, condition: Condition, distinct: dict[str, None], texts: Sequence[str]
    ) -> set[str]:
        if condition.operator in _EQUALITIES:
            return distinct.keys() & condition.values
        if condition.operator in _MATCHES:
            hits = expression(condition.operand, condition.option).matches(list(distinct))
            return {text for text, hit in zip(distinct, hits.tolist(), strict=True) if hit}
        return self._comparing(condition, [text for text in distinct if text not in MISSING], texts)

    def _comparing(self, condition: Condition, given: list[str], texts: Sequence[str]) -> set[str]:
        bound = self.bound(condition)
        values: Mapping[str, Decimal | int | None]
        if isinstance(bound, Decimal):
            values = {text: amount_in(text) for text in given}
            self._check_unit(condition, bound, given)
            advice = (
                "clearly numbers, such as {example}. --extract can pick a number out of a text. "
                "To compare times, write a date as 2024-01-05."
            )
        else:
            values = self._times.among(given)
            # A small number is a day or a count, and no time that a date could be compared with.
            values = {text: time for text, time in values.items() if not _is_count(text, time)}
            advice = "times, such as {example}. If they are times, give --time-format."
        if unread := [text for text in given if values.get(text) is None]:
            self._warnings.note(
                (str(condition), "unread"),
                f"{condition} fails for {{count}} values that are not {advice}",
                sum(map(Counter(texts).__getitem__, unread)),
                quoted(unread[0]),
            )
        compare = _ORDERS[condition.operator]
        return {text for text, v in values.items() if v is not None and compare(v, bound)}

    def _check_unit(self, condition: Condition, bound: Decimal, given: list[str]) -> None:
        """Notice a time that is compared with one in another unit, or with a date in digits."""
        if condition.field.name.casefold() != (self._reading.time or "time").casefold():
            return
        example = (number_in(given[0]) if given else None) or bound
        if min(example, bound) > 10**7 and abs(example.adjusted() - bound.adjusted()) > 1:
            self._warnings.warn(
                f"{condition} compares numbers, and the times, such as {quoted(given[0])}, are of "
                "another size. To compare times, write a date as 2024-01-05.",
                (str(condition), "unit"),
            )

    def _learn(
        self, condition: Condition, distinct: dict[str, None], matching: Set[str], rows: int
    ) -> None:
        if condition.operator in _ORDERS:
            return
        is_equality, whole = condition.operator in _EQUALITIES, condition.operand.strip()
        if condition not in self._unmatched:
            operands = set(map(str.strip, whole.split(","))) if is_equality else {whole}
            self._unmatched[condition] = _Unmatched(operands - {""})
        unmatched = self._unmatched[condition]
        unmatched.operands -= matching
        if whole in matching or (matching and not is_equality):
            unmatched.operands.clear()
        unmatched.rows += rows
        for operand in unmatched.operands:
            unmatched.seen.update(dict.fromkeys(distinct.keys() & _variants(operand)))
        if unmatched.operands and (room := _KEPT_VALUES - len(unmatched.seen)) > 0:
            unmatched.seen.update(islice(distinct.items(), room))


def _is_count(text: str, time: int) -> bool:
    return 0 < time < 365 * DAY and number_in(text) is not None


def _variants(value: str) -> set[str]:
    return {f"{value}.0", value.removesuffix(".0"), value.lower(), value.upper(), value.title()}


def _advice(condition: Condition, operand: str, seen: dict[str, None]) -> str | None:
    """Return what was probably meant, if the operand looks like a typo."""
    if condition.operator in _MATCHES:
        return None
    for value in seen:
        if normalized(value) == normalized(operand.lstrip("=").strip("'\"")):
            return f"Values are compared as text. Did you mean {quoted(value)}?"
    if operand.strip("*%") and re.search(r"\*|^%|%$", operand):
        pattern = "^" + ".*".join(map(re.escape, re.split(r"\*|^%|%$", operand))) + "$"
        pattern = pattern.removeprefix("^.*").removesuffix(".*$")
        meant = condition.field.name + condition.operator.replace("=", "~") + pattern
        return f"= has no wildcards. For a regular expression, give {condition.option} '{meant}'."
    return None
