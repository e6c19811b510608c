"""The values that all stages share: events, patterns, options and output records."""
