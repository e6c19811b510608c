"""Codecs parse the bytes of one record, such as a Kafka value or a line, into named fields."""
