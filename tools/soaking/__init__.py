"""The parts of tools/soak: the daemons under test, the faults, and the checks of their output."""
