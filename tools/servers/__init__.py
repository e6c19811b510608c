"""Real servers on loopback, for tools/kafka and tools/schema-registry. They need no package."""
