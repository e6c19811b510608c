"""Time zones by name."""

from __future__ import annotations

from datetime import UTC, datetime, tzinfo

from rnpstream.errors import UsageError


def parse_zone(name: str) -> tzinfo:
    """A zone of the IANA database, or a fixed offset."""
    if name.upper() in ("UTC", "Z"):
        return UTC
    from zoneinfo import ZoneInfo  # slow to import, and seldom needed

    try:
        if name.startswith(("+", "-")):
            return datetime.strptime(name, "%z").tzinfo or UTC
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise UsageError(f"{name!r} is not a time zone such as Europe/London or +05:30") from None
