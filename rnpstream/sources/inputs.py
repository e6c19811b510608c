"""An *input* is a source with reading options of its own, as `[[input]]` in the config gives one.

This module says what several inputs must have in common, and finds each one's stored position.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from rnpstream.decoding.options import Reading
from rnpstream.errors import UsageError

if TYPE_CHECKING:
    from rnpstream.decoding.decoder import Decoder
    from rnpstream.decoding.result import Position, Tally

# The options that act on the events of all inputs together, so that no input has its own.
COMMON_OPTIONS = ("group", "normalize", "dedupe_for", "link_for")


@dataclass(frozen=True, slots=True)
class InputSpec:
    """What an input reads, and how.

    Attributes:
        sources: Its files, or its one Kafka address.
        reading: Its own options, over the top-level ones.
        name: What the state knows it by. It is empty for the files of the command line.
        topic: The topic of its Kafka address, if it has one.
    """

    sources: tuple[str, ...]
    reading: Reading
    name: str = ""
    topic: str | None = None

    def __str__(self) -> str:
        return self.name or self.sources[0]


def sources_of(inputs: Sequence[InputSpec]) -> list[str]:
    return [source for each in inputs for source in each.sources]


def check_inputs(inputs: Sequence[InputSpec]) -> None:
    """Refuse inputs whose events could not make one sequence for each user."""
    for number, later in enumerate(inputs):
        for earlier in inputs[:number]:
            one, other = earlier.reading, later.reading
            if earlier.name == later.name:
                raise UsageError(f"{later} is given twice: a source can be in only one input")
            if bool(one.tie_break) != bool(other.tie_break):
                raise UsageError(
                    f"only one of {earlier} and {later} has a tie-break. Give one to each, or to "
                    "neither"
                )
            if isinstance(one.group, int) and one.timezone != other.timezone:
                raise UsageError(
                    f"{earlier} and {later} have different time zones, so a duration for --group "
                    "would divide their times differently. Give both the same"
                )
            if one.user == other.user == "@record":
                raise UsageError(
                    f"{earlier} and {later} both take @record as the user, so their records of "
                    "one number would be one user. Give one a template, such as 'order {@record}'"
                )


def check_times(timed: Mapping[str, bool | None]) -> None:
    """Refuse inputs of which only some have times. It is None for one that has yet to tell."""
    names = {has_times: name for name, has_times in timed.items()}
    if True in names and False in names:
        raise UsageError(
            f"{names[False]} has no times, unlike {names[True]}, so their events can't be put in "
            "one order. Name its field with the key time in its [[input]], or with --time"
        )


def stored_name(spec: InputSpec, listed: Sequence[InputSpec], position: Position) -> str | None:
    """Return the name under which a position has this input, or None if the input is new.

    An input with a new name goes on from another if it has a topic or a file that the other no
    longer has. So a glob may change, and a source may move from the command line into the config.
    """
    stored: Mapping[str, Position] = position.get("inputs", {"": position})
    if spec.name in stored:
        return spec.name
    if spec.topic:
        topics = {stream.rpartition("[")[0] for stream in position.get("offsets", ())}
        return "" if "" in stored and spec.topic in topics else None
    if "history" in position:
        return None if is_live(position) else stored_name(spec, listed, position["history"])
    for name, other in stored.items():
        if read := {file["path"] for file in other.get("files", ())}:
            kept = _files_of([each for each in listed if each.name == name])
            if (read - kept) & _files_of([spec]):
                return name
    return None


def _files_of(inputs: Sequence[InputSpec]) -> set[str]:
    from rnpstream.sources.files.find import find_files  # `--help` has no need of these
    from rnpstream.sources.files.resume import full_path

    return set(map(full_path, find_files(sources_of(inputs))))


def is_live(position: Position) -> bool:
    """Tell whether a position in Kafka has no history left to read."""
    return "history" not in position or "done" in position["history"]


def unread(position: Position) -> Position:
    """Return what is kept of an input that is no longer read. No erasure need look at it."""
    return {**position, "decoder": {**position["decoder"], "above": {}}}


def require_usable(tally: Tally, decoders: Sequence[Decoder]) -> None:
    """Log each input's last warnings. Raise UsageError if none of them gave an event."""
    for decoder in decoders[:-1]:
        decoder.log_warnings(ended=True)
    tally.require_usable(decoders[-1])
