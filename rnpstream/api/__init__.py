"""The Python library: `mine`, `Miner`, their results, and the conversion of lists and frames."""
