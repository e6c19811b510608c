"""Intake reads the source, decides which events are mined, and gathers them in micro-batches."""
