"""This package simulates the shop that `rnpstream demo` mines."""
