"""Where an epoch's records go."""
