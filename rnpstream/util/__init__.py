"""These helpers for arrays, text, times, files and HTTP know nothing of patterns."""
