"""What `--event-id` and `--anonymous-id` cost, beside the same events with neither."""

from __future__ import annotations

import tempfile
from pathlib import Path

import numpy as np

from tools.benchmarks.ingest import EVENTS, OPTIONS
from tools.benchmarks.measuring import RNPSTREAM, header, ran, row
from tools.benchmarks.streams import START, zipf_items

RESENT, ANONYMOUS = 0.01, 0.3
IDS = "--event-id", "id", "--anonymous-id", "anonymous_id"


def write_tracker(path: Path, events: int, users: int) -> Path:
    """Write events as a tracker sends them, a second apart, with an id of 32 digits each.

    Each user logs in at a random moment in the first part of the input, so that about a share
    ANONYMOUS of the events has only an anonymous id. The field `person` has the true user.
    """
    import polars as pl

    random = np.random.default_rng(0)
    whose, times = random.integers(users, size=events), np.arange(events)
    logins = random.integers(2 * ANONYMOUS * events, size=users)
    frame = pl.DataFrame({"n": whose, "known": times >= logins[whose], "time": START + times})
    frame = frame.with_columns(item=pl.Series(zipf_items(random, events)))
    person, digits = "u" + pl.col("n").cast(str), pl.col("time").hash().cast(str)
    frame = frame.select(
        "time",
        "item",
        id=digits.str.zfill(32),
        anonymous_id="a" + pl.col("n").hash().cast(str),
        user=pl.when("known").then(person),
        person=person,
    )
    resent = frame.filter(random.random(events) < RESENT).with_columns(pl.col("time") + 3)
    pl.concat([frame, resent]).sort("time").head(events).write_ndjson(path)
    return path


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        source = write_tracker(folder / "events.jsonl", EVENTS, EVENTS // 10)
        header(f"{EVENTS:,} rows", "Time", "Beside neither", "Peak", "More bytes a row")
        for command in "run", "mine":
            plain = ran(*RNPSTREAM, command, source, *OPTIONS, "--user", "person")
            for title, options in [
                ("neither option", ()),
                ("`--event-id`", ("--user", "person", *IDS[:2])),
                ("both", IDS),
            ]:
                done = ran(*RNPSTREAM, command, source, *OPTIONS, *options) if options else plain
                assert ("duplicate" in done.stderr) == bool(options)
                row(
                    f"`{command}`, {title}",
                    f"{done.seconds:.1f} s",
                    f"{done.seconds / plain.seconds:.2f}×",
                    f"{done.megabytes:.0f} MB",
                    f"{(done.megabytes - plain.megabytes) * 1e6 / EVENTS:.0f}",
                )


if __name__ == "__main__":
    main()
