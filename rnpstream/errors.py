"""The foreseeable errors. The command line prints them without a traceback."""


class RnpstreamError(Exception):
    """Something went wrong that the message explains. A command then exits with status 1."""

    _reworded: str | None = None

    def reword(self, message: str) -> None:
        """Change what the error says, and leave its `args` as they are."""
        self._reworded = message

    def __str__(self) -> str:
        return self._reworded or super().__str__()


class UsageError(RnpstreamError, ValueError):
    """An option is wrong, or nothing in the input is usable. A command then exits with 2."""


class ShardLostError(RnpstreamError):
    """A shard has died or hangs. The sequences of all shards are void, and must be loaded anew."""


class TooManyPatternsError(UsageError):
    """The threshold leaves more than `max_patterns` RNPs; `suggested_minsup` does not."""

    def __init__(self, minsup: int, max_patterns: int, suggested_minsup: int) -> None:
        super().__init__(minsup, max_patterns, suggested_minsup)
        self.suggested_minsup = suggested_minsup

    def __str__(self) -> str:
        minsup, max_patterns, suggested = self.args
        return self._reworded or (
            f"minsup {minsup} leaves more than {max_patterns:,} patterns. Try --minsup {suggested} "
            "or higher, or use --top, --max-length or --min-users"
        )
