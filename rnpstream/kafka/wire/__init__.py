"""Kafka's protocol, spoken over kafka-python's connections.

None of the library's objects or errors leaves this folder: callers get plain values, and the errors
of `errors`.
"""
