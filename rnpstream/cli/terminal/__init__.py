"""What is drawn for people. Only this package imports Rich, which is slow to load."""
