"""This package decides which event a record is, and whose. It does no I/O.

resends.py knows the events that have been counted, and links.py the user of each anonymous id. The
daemon's admission filter uses both as records come, and once.py for an input that is read once.
"""
