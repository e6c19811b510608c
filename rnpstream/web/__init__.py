"""The HTTP side: metrics, health, a read-only API and the dashboard."""
