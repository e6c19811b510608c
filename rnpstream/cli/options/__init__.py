"""How options reach a command, from flags, environment variables and the config file."""
