"""Parses the conditions of `--where`, `--erase-when` and `compare --by`."""

from __future__ import annotations

import re
from dataclasses import dataclass

from rnpstream.decoding.expressions import expression
from rnpstream.decoding.fields import Field, FieldNames
from rnpstream.errors import UsageError

EQUALITIES = ("=", "!=")
MATCHES = ("~", "!~")

_OPERATOR = re.compile(r"(?<=.)(?=(!=|(?<!!)=|!~|(?<!!)~|[<>]=?))", re.DOTALL)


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
        """Those that `=` accepts: the operand, and each of its parts between commas."""
        return frozenset(value.strip() for value in (self.operand, *self.operand.split(",")))


def parse_condition(text: str, names: FieldNames, option: str = "--where") -> Condition:
    """Cut the text at its first operator, or at a later one if a column's name holds the first."""
    cuts = [
        (text[: found.start()], found[1], text[found.end(1) :])
        for found in _OPERATOR.finditer(text)
    ]
    known = [cut for cut in cuts if cut[1] in EQUALITIES and names.find(cut[0]) is not None]
    cuts = [cut for cut in cuts if _is_plausible(*cut)]
    known += [cut for cut in cuts if names.find(cut[0]) is not None]
    if not cuts and not known:
        raise UsageError(
            f"{option} takes FIELD=VALUE, FIELD!=VALUE, FIELD~REGEX, FIELD!~REGEX, or FIELD>N "
            f"with >, >=, < or <= and a number or a time, not {text!r}"
        )
    name, operator, operand = (known or cuts)[0]
    if operator in MATCHES:
        expression(operand, option)
    return Condition(option, names.field(name.strip()), operator, operand)


def _is_plausible(name: str, operator: str, operand: str) -> bool:
    """Whether this is a condition, if no column has just that name."""
    if operator in EQUALITIES:
        return not name.endswith(("<", ">")) or name.startswith("<")  # as in <TICKER>=X
    if operand.startswith("{"):  # the operator is part of a template, as in {a}>{b}=x
        return not name.endswith("}") and operator in MATCHES
    return operator in MATCHES or ("=" not in operand and any(map(str.isdigit, operand)))
