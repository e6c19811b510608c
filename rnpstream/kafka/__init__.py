"""Reading from Kafka and writing to it. Only `wire` imports the client library.

`address` and `options` are light to import. All other modules load the library.
"""
