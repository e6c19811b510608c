"""At each start, recovery brings the sequences, the state and the outputs to the same epoch.

plan.py decides what to do, with no I/O, and start.py does it. replay.py reads input that another
daemon has published already, which is also all that a standby does. rebuild.py loads the stored
events, at a start and when a shard is lost.
"""
