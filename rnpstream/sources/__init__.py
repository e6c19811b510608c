"""Where records come from, and how they become events."""
