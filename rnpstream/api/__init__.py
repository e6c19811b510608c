"""This package is the Python library: its functions, `Miner`, their inputs and results."""
