"""Small helpers for arrays, text, times and files, which know nothing of patterns."""
