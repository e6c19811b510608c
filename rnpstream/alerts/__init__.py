"""Emerging repeat behaviour: counts in, alerts out. No I/O and no wall clock."""
