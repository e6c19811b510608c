"""Answers about a fixed set of sequences: statistics, highlights, comparison, and who is due.

Every function here takes a `Dataset`, does no I/O and keeps no state, so it can run on any thread.
Start at `dataset.py`. docs/internals/statistics.md explains the methods.
"""
