"""This package makes the report, one HTML page that needs no server and no network.

`content.py` gathers what the page says, and `document.py` puts that in one file with the scripts
and styles. Those in `drawing/` are shared with the dashboard, and those in `page/` are the
report's own.
"""
