"""The state is what survives a restart. It is one SQLite file in the `--state` folder.

store.py writes it, and snapshot.py reads it. It has three tables:
    events: The accepted events that are still needed, in the order of their arrival.
    published: The published set, which is the patterns that the outputs hold.
    facts: One row each for the checkpoint, the manifest, the outbox, and whether that was sent.

The outbox is the last epoch, as the bytes that the outputs get. The horizon is the time before
which events are no longer needed.
"""
