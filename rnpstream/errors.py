"""The foreseeable errors. The command line prints them without a traceback."""


class RnpstreamError(Exception):
    """Something went wrong that the message explains. Exit status 1."""


class UsageError(RnpstreamError, ValueError):
    """Wrong options, or input of which nothing is usable. Exit status 2."""


class ShardLostError(RnpstreamError):
    """A shard has died or hangs. The sequences of all shards are void, and must be loaded anew."""


class TooManyPatternsError(UsageError):
    """The threshold leaves more than `max_patterns` RNPs; `suggested_minsup` does not."""

    def __init__(self, minsup: int, max_patterns: int, suggested_minsup: int) -> None:
        super().__init__(minsup, max_patterns, suggested_minsup)
        self.suggested_minsup = suggested_minsup

    def __str__(self) -> str:
        minsup, max_patterns, suggested = self.args
        return (
            f"minsup {minsup} leaves more than {max_patterns:,} patterns. Try --minsup {suggested} "
            "or higher, or use --top, --max-length or --min-users"
        )
