"""The daemon keeps the patterns of a stream current, and publishes how they change.

Start reading at run.py, which calls the other modules. An event passes through intake/,
processor.py and commit.py, in that order. recovery/ runs before them. control.py serves what
an operator asks of a running daemon, and observers.py keeps the displays informed.

These terms are used throughout:
    micro-batch: The records that are read, mined and committed together.
    epoch: A micro-batch that has been given a number and is published, with its changes.
    watermark: How far event time has come. The window ends there.
    stream: One Kafka partition. All files together count as one stream.
    published set: The patterns that a reader of the outputs holds after the last epoch.
    target: Something that an epoch is committed to, such as the state or an output.
"""
