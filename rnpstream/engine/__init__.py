"""The stream: window, shards, border and threshold. No I/O, no wall clock."""
