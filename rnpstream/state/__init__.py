"""What survives a restart: events, source positions, the published set and the outbox."""
