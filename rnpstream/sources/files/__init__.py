"""Files and stdin as a source: their bytes, and where reading stopped in each."""
