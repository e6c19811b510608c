"""The simulated shop that `rnpstream demo` mines."""
