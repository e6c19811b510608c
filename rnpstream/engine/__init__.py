"""The exact set of RNPs on a stream. Nothing here does I/O or reads the wall clock.

An *epoch* is one micro-batch of events, after which the set is exact again. A *shard* holds some
users' sequences. The *coordinator* holds the counts of the RNPs and of their *negative border*:
the candidates that were counted and found infrequent. Start at `coordinator.py`.
"""
