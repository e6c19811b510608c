"""The state is what survives a restart. It is one SQLite file in the `--state` folder.

store.py writes it, and snapshot.py reads it. erase.py and backup.py do the work of the commands of
those names. The file has three tables:
    events: The accepted events that are still needed, in the order of their arrival.
    published: The published set, which is the patterns that the outputs hold.
    facts: One row each for the checkpoint, the manifest, the outbox, whether that was sent,
        and the matches that a webhook has yet to get.

The outbox is the last epoch, as the bytes that the outputs get. The horizon is the time before
which events are no longer needed.
"""
