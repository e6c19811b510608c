"""The record that `run --matches` publishes. It encodes to one line of JSON."""

from __future__ import annotations

import msgspec

from rnpstream.model.pattern import Itemsets


class Match(
    msgspec.Struct, frozen=True, tag_field="type", tag="match", rename={"itemsets": "pattern"}
):
    """The record of a user whose support of a tracked pattern has just reached `--match-at`.

    Attributes:
        epoch: The epoch that took the support from under that level to it, or beyond.
        id: The pattern's key, as in `Pattern.id`.
        itemsets: Its steps, as in `Pattern`.
        user: The user's name.
        support: The user's own support of the pattern at the end of the epoch.
    """

    epoch: int
    id: str
    itemsets: Itemsets
    user: str
    support: int


matches_in = msgspec.json.Decoder(Match).decode_lines
