"""This package answers questions about a fixed set of sequences.

Each analysis takes a `Dataset`, does no I/O and keeps no state, so it can run on any thread.
Start at `dataset.py`. docs/internals/statistics.md explains the methods.
"""
