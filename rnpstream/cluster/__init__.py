"""This package runs the engine's shards as Ray actors.

A shard holds the sequences of some of the users. An actor is a Ray process that hosts shards.
Without `--ray`, only options.py is imported.
"""
