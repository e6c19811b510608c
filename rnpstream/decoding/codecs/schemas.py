"""What a schema registry gives, and the two ways in which it may give nothing."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field


@dataclass(frozen=True, slots=True)
class Schema:
    """A schema's text, and by name those that it refers to, each after its own references."""

    type: str  # AVRO, PROTOBUF or JSON
    text: str
    references: dict[str, str] = field(default_factory=dict)


# Turns the bytes after a schema's id into a record's fields. It may raise any error.
Parser = Callable[[bytes], object]


class RegistryDownError(Exception):
    """The registry gave no answer, or one that says to try again later."""


class UnknownSchemaError(Exception):
    """The registry says that it has no such schema."""
