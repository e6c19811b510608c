"""Shards as Ray actors. Nothing here is imported without `--ray`, but for the options."""
