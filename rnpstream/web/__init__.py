"""This package serves metrics, health checks, a read-only API and the dashboard over HTTP.

The daemon's thread writes a `SiteSnapshot` (snapshot.py), and the routes (server.py, api.py) read
it on the server's threads.
"""
