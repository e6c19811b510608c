"""The state is what survives a restart. It is one SQLite file in the `--state` folder.

It stores only what arrived, and a restart derives the rest. store.py writes it, reader.py reads it,
and migrations.py opens the formats of earlier releases. The file has four tables:
    events: The accepted events that are still needed, with their extra columns.
    links: For each anonymous id, the user that it was linked to.
    published: The published set, which is the patterns that the outputs hold.
    facts: One row each for the checkpoint, the manifest, the outbox, whether that was sent,
        and the matches that a webhook has yet to get.

The outbox is the last epoch, as the bytes that the outputs get.
"""
