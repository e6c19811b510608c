"""This module writes rejected records as JSON Lines, each with its place and cause."""

from __future__ import annotations

import base64
from collections.abc import Iterable

from rnpstream.decoding.result import TOO_LARGE, Rejection
from rnpstream.model.records import lines_of

# Escaped sixfold, this much of a record still fits in a Kafka record of the default greatest size.
_LONGEST = 128 * 1024
_BUDGET = 32 * 2**20  # for all of an epoch's records; past it, each keeps only an excerpt
_EXCERPT = 256


class DeadLetters:
    """The rejected records of one epoch. Large ones are truncated, to limit the memory used."""

    def __init__(self) -> None:
        self._kept: list[tuple[str, str, bytes, bool]] = []
        self._size = 0

    def add(self, rejections: Iterable[Rejection]) -> None:
        for rejection in rejections:
            raw = rejection.raw[: _LONGEST if self._size < _BUDGET else _EXCERPT]
            self._size += len(raw)
            cut = raw != rejection.raw or rejection.cause == TOO_LARGE  # then the reader cut it
            self._kept.append((rejection.place, rejection.cause, raw, cut))

    def lines(self, epoch: int) -> bytes:
        return lines_of(_letter(epoch, *kept) for kept in self._kept)


def _letter(epoch: int, place: str, cause: str, raw: bytes, truncated: bool) -> dict[str, object]:
    letter = {"type": "rejected", "epoch": epoch, "place": _text(place), "cause": _text(cause)}
    try:
        letter["record"] = raw.decode()
    except UnicodeDecodeError:
        letter["record"] = raw.decode(errors="replace")
        letter["base64"] = base64.b64encode(raw).decode()
    if truncated:
        letter["truncated"] = True
    return letter


def _text(text: str) -> str:
    """A file's name may hold lone surrogates, which JSON can't."""
    return text.encode(errors="backslashreplace").decode()
