"""What reading from Kafka and writing to it share: addresses, settings and connections."""
