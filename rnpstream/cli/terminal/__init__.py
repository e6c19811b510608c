"""This package draws on a terminal. Only it imports Rich, which is slow to load."""
