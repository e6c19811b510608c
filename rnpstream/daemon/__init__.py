"""The daemon: its loop, the clock, the commit and recovery."""
