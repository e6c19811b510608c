"""The fields that an input was seen to have, for messages about those that it lacks."""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterable, Iterator

from rnpstream.decoding.fields import EACH, plain, spelled
from rnpstream.decoding.options import Reading
from rnpstream.decoding.selection import Selection

_KEPT = 200
_LISTED = 40
_TIME_LIKE = re.compile(
    r"(?i:timestamp|(\b|_)(time|date|datetime|ts)(\b|_))|[a-z](Time|Date|_at)\b"
)


class Inventory:
    """The field names seen in an input, in order. It stops adding names at a fixed number."""

    def __init__(self, names: Iterable[str] = ()) -> None:
        self.names = dict.fromkeys(names)

    def add(self, names: Iterable[str]) -> None:
        for name in names:
            if len(self.names) >= _KEPT:
                return
            self.names[name] = None

    def add_records(self, records: list[dict[str, object]]) -> None:
        self.add(path for record in records[:_KEPT] for path in _paths(record))

    def lacking(self, reading: Reading, timed: bool) -> list[tuple[str, str]]:
        """Each field that the options name and that was not seen, after its option."""
        selection = Selection.of(reading, self.names)
        return [
            (option, spelled(path))
            for option, field in selection.fields(timed)
            for path in field.lacking(selection.names.exact)
            if self.names
        ]

    def time_like(self) -> str | None:
        """A field whose name suggests that it holds times."""
        return next((name for name in self.names if _TIME_LIKE.search(name)), None)

    def describe(self, lacking: Iterable[tuple[str, str]]) -> str:
        """Sentences on the fields that are missing, the nearest to each, and those there are."""
        names = [name for name in self.names if name.strip()]
        if not names:
            return ""
        sentences = []
        for option, wanted in lacking:
            nearest = _nearest(wanted, names)
            hint = f" (did you mean {nearest!r}?)" if nearest else ""
            sentences.append(f"There is no field {wanted!r} for {option}{hint}.")
        listed = ", ".join(repr(name[:80]) for name in names[:_LISTED])
        more = f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
        return " ".join([*sentences, f"The fields are {listed}{more}."])


def _nearest(wanted: str, names: list[str]) -> str | None:
    by_plain = {plain(name): name for name in reversed(names) if len(name) <= 80}
    close = difflib.get_close_matches(plain(wanted), by_plain, 1, 0.7)
    holding = (name for key, name in reversed(by_plain.items()) if plain(wanted) in key)
    return by_plain[close[0]] if close else next(holding, None)


def _paths(value: object, prefix: str = "") -> Iterator[str]:
    """The fields of a JSON value, as the options would spell them."""
    if isinstance(value, dict) and (value or not prefix):
        for key, inner in value.items():
            yield from _paths(inner, f"{prefix}.{key}" if prefix else key)
    elif isinstance(value, list) and value and isinstance(value[0], dict):
        yield from _paths(value[0], prefix + EACH)
    else:
        yield prefix
