"""Streams for the daemon, and the plans that they are run under."""

from dataclasses import replace
from fractions import Fraction

from rnpstream.daemon.config import DaemonConfig
from rnpstream.decoding.options import Reading
from rnpstream.model.options import Mining, PatternFilters
from rnpstream.util.times import SECOND
from tests.support import alert_streams as streams
from tests.support.daemon import config, event, run, shop, write

SHOP = shop(100)
INCIDENT = [
    event(user, time // SECOND, *items)
    for user, time, items in sorted(
        streams.browsing(0, 60, visits=30) + streams.looping("g e k", 44, 48),
        key=lambda row: row[1],
    )
]
# 600 visitors have an event each, which is sent twice. Then they log in, and have another.
LOGINS = [event(None, n // 2, "a") | {"anon": f"x{n // 2}", "id": "1"} for n in range(1200)]
LOGINS += [event(f"u{n % 300}", 600 + n, "b") | {"anon": f"x{n}", "id": n} for n in range(600)]
IDS = Reading(event_id="id", anonymous_id="anon")

CASES = {
    "logins": (LOGINS, config(batch=900, reading=IDS, track=((("a",), ("b",)),))),
    "window": (SHOP, config(window=40)),
    "top": (SHOP, replace(config(max_history=4), mining=Mining(top=15))),
    "min-change": (SHOP, config(filters=PatternFilters(only="closed", min_change=Fraction(1, 3)))),
    "alerts": (
        INCIDENT,
        DaemonConfig(
            mining=streams.MINING,
            retention=streams.RETENTION,
            batch=1000,
            alerting=streams.ALERTING,
        ),
    ),
}


def output_of(case, folder, shards=None, state=True, **options):
    """What a run in the folder has written by its end. A second run goes on from the first."""
    records, config = CASES[case]
    source, output = folder / "in.jsonl", folder / "out.jsonl"
    if not source.exists():
        folder.mkdir(exist_ok=True)
        write(source, records)
    state = folder / "state" if state else None
    run(source, replace(config, shards=shards), output, state=state, **options)
    return output.read_bytes()
