"""Proposes the options for the events of a tracker, such as Segment, Snowplow or Mixpanel.

Trackers differ in spelling and nesting far more than in their words, so a field is known by its
key (see `ids.key_of`). That serves for raw events and for a warehouse's columns alike.
"""

from __future__ import annotations

from collections.abc import Container, Iterable, Mapping
from dataclasses import replace

from rnpstream.decoding.diagnose.ids import (
    IdField,
    Sighting,
    event_id_names,
    is_general,
    key_of,
    named,
    parent_of,
)
from rnpstream.decoding.options import Reading

Cells = Mapping[str, Mapping[int, str]]  # by field, its first value in each record that has one

# The keys of each kind of field, best first.
_ACCOUNT = ("userid", "externaluserid", "customerid", "memberid", "loginid", "uid", "user")
_ANONYMOUS = ("anonymousid", "anonid", "anonymoususerid", "userpseudoid", "domainuserid", "duid")
# These stand for a visitor only if records that name no user have them.
_DEVICE = ("deviceid", "visitorid", "cookieid", "clientid", "networkuserid", "appinstanceid")
# Those that the tracker has corrected for the device's clock come before the device's own.
_TIME = (
    *("derivedtstamp", "timestamp", "eventtime", "eventtimestamp", "time", "originaltimestamp"),
    *("clienteventtime", "dvcecreatedtstamp", "dtm", "collectortstamp", "timestampmicros"),
)
_EVENT = ("eventname", "event", "eventtype", "e")
_PAGE_CALLS = {"page", "screen"}


def is_tracked(cells: Cells) -> bool:
    """Say whether the fields are a tracker's."""
    return _people(cells) != (None, None)


def with_tracker_fields(reading: Reading, cells: Cells, times: Container[str]) -> Reading:
    """Add a tracker's user, anonymous id, time and item, where the options leave them out."""
    user, anonymous_id = _people(cells)
    if not reading.anonymous_id and reading.user in (None, user):
        reading = replace(reading, anonymous_id=anonymous_id)
    if not reading.user and user != "user":
        reading = replace(reading, user=user)
    most = max(len(cells[name]) for name in cells)
    full = (name for name in cells if name in times and len(cells[name]) >= 0.9 * most)
    if not reading.time and (time := _first(_TIME, full)) != "time":
        reading = replace(reading, time=time)
    if not reading.items and not cells.get("item") and (item := _event(cells, user or "")):
        reading = replace(reading, items=(item,))
    return reading


def event_id(reading: Reading, cells: Cells) -> str | None:
    """Return the field with each event's id, if there is one. GA4 has none."""
    user, time = reading.user or "user", reading.time or "time"
    items = reading.items or ("item",)
    users = _column(cells, reading.anonymous_id or "") | _column(cells, user)
    said, times = _column(cells, items[0]), _column(cells, time)
    numbers = {text: number for number, text in enumerate(times.values())}  # only to compare
    names = [name for name in event_id_names(cells, user) if name not in (user, time, *items)]
    fitting = []
    for name in names if is_tracked(cells) else (name for name in names if not is_general(name)):
        field = IdField(name, reading.dedupe_for)
        for row, value in cells[name].items():
            at = numbers[times[row]] if row in times else None
            field.add(value, Sighting(users.get(row, ""), said.get(row), at))
        if 2 * field.records > len(users) and field.names_events:
            fitting.append(name)
    # Amplitude's event_id only counts a device's events.
    return min(fitting, key=lambda n: all(map(str.isdigit, cells[n].values())), default=None)


def names_users_as_before_login(reading: Reading) -> bool:
    """Say whether the link runs from the id after a login to the one before it."""
    return key_of(reading.user or "") == "anondistinctid"


def _people(cells: Cells) -> tuple[str | None, str | None]:
    """Return the fields of the user and of the anonymous id."""
    filled = [name for name in cells if cells[name]]
    if distinct := _first(["distinctid"], filled):
        return _people_by_distinct_id(cells, distinct)
    for anonymous in named(_ANONYMOUS + _DEVICE, filled):
        user = _first(_ACCOUNT, (name for name in cells if parent_of(name) == parent_of(anonymous)))
        is_certain = key_of(anonymous) in _ANONYMOUS or bool(named(["insertid"], filled))
        if user and (is_certain or cells[anonymous].keys() - cells[user].keys()):
            return user, _choice([anonymous, *_fallback(cells, user, anonymous)])
        if is_certain and not parent_of(anonymous):
            return anonymous, None
    return None, None


def _fallback(cells: Cells, user: str, anonymous: str) -> list[str]:
    """Return a further id that some records have in place of both, as a pixel's cookie."""
    known = cells[user].keys() | cells[anonymous].keys()
    others = (name for name in cells if parent_of(name) == parent_of(anonymous))
    return [name for name in named(_ANONYMOUS + _DEVICE, others) if cells[name].keys() - known][:1]


def _people_by_distinct_id(cells: Cells, distinct: str) -> tuple[str, str | None]:
    """Do as `_people` for Mixpanel and PostHog, where one field has both kinds of id.

    It can't be the user, since an event that names a user is never linked to another.
    """
    filled = [name for name in cells if cells[name]]
    own = [name for name in filled if "$" in name or parent_of(name) == parent_of(distinct)]
    user, device = _first(["userid"], own), _first(["deviceid"], own)
    former = _first(["anondistinctid"], own)  # only on the record of a login
    if user is None:
        # No field is empty before a login and the user after it, so the link runs the other way.
        return (former, distinct) if former else (distinct, None)
    with_device = cells[device].keys() if device else set()
    choices = [former] if former and cells[former].keys() - with_device else []
    choices += filter(None, [device])
    if cells[distinct].keys() - cells[user].keys() - with_device:  # as a server's events have
        choices.append(distinct)
    return user, _choice(choices) if choices else None


def _event(cells: Cells, user: str) -> str | None:
    """Return the field with the event's name, which lies beside the user's or further out."""
    filled = [name for name in cells if cells[name]]
    event = _first(_EVENT, (name for name in filled if user.startswith(parent_of(name))))
    if event is None:
        return None
    beside = [name for name in filled if parent_of(name) == parent_of(event)]
    if action := _first(["seaction", "seac"], beside):  # Snowplow's structured events share a name
        return _choice([action, event])
    kind, name = _first(["type"], beside), _first(["name"], beside)
    if kind and name and not _PAGE_CALLS.isdisjoint(cells[kind].values()):
        return _choice([event, name])
    return event


def _first(keys: Iterable[str], names: Iterable[str]) -> str | None:
    return next(iter(named(keys, names)), None)


def _choice(names: list[str]) -> str:
    return f"{{{'|'.join(names)}}}" if names[1:] else names[0]


def _column(cells: Cells, field: str) -> dict[int, str]:
    """Return the values of a field, or of a choice of fields, by record."""
    names = [field] if field in cells else field.strip("{}").split("|")
    return {row: text for name in reversed(names) for row, text in cells.get(name, {}).items()}
