"""The paper: patterns, the position dictionary, the join and CSC. No time, no I/O."""
