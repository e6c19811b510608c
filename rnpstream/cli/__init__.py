"""This package is the command line. Start at `main.py`."""
