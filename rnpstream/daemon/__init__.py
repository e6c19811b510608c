"""The daemon keeps the patterns of a stream current, and publishes how they change.

Start reading at loop.py, which calls the other modules. An event passes through batcher.py (with
admission.py), processor.py and commit.py, in that order. recovery.py runs once, before them, and
standby.py is the part of it that lasts for as long as another daemon publishes. reload.py and
erasures.py serve SIGHUP and `rnpstream erase`.

These terms are used throughout:
    micro-batch: The records that are read, mined and committed together.
    epoch: A micro-batch that has been given a number and is published, with its changes.
    watermark: How far event time has come. The window ends there.
    stream: One Kafka partition. All files together count as one stream.
    published set: The patterns that a reader of the outputs holds after the last epoch.
    horizon: The time before which stored events are no longer needed.
    target: Something that an epoch is committed to, such as the state or an output.
"""
