"""Rejected records as JSON Lines, each with its place and cause."""

from __future__ import annotations

import base64
from collections.abc import Iterable

from rnpstream.outbox import lines_of
from rnpstream.sources.base import Rejection

# Escaped sixfold, this much still fits in a Kafka record of the default greatest size.
_LONGEST = 128 * 1024


def dead_letters(epoch: int, rejections: Iterable[Rejection]) -> bytes:
    return lines_of(_letter(epoch, rejection) for rejection in rejections)


def _letter(epoch: int, rejection: Rejection) -> dict[str, object]:
    raw = rejection.raw[:_LONGEST]
    letter: dict[str, object] = {
        "type": "rejected",
        "epoch": epoch,
        "place": _text(rejection.place),
        "cause": _text(rejection.cause),
    }
    try:
        letter["record"] = raw.decode()
    except UnicodeDecodeError:
        letter["record"] = raw.decode(errors="replace")
        letter["base64"] = base64.b64encode(raw).decode()
    if len(raw) < len(rejection.raw):
        letter["truncated"] = True
    return letter


def _text(text: str) -> str:
    """A file's name may hold lone surrogates, which JSON can't."""
    return text.encode(errors="backslashreplace").decode()
