"""The command line: options in, tables and JSON Lines out."""
