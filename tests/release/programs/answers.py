"""A user's program for what the second release added. It prints a fact a line.

It reads orders.jsonl. `answers.py KIND FILE` is about the objects of one kind: answers or miners.
It unpickles them from FILE too, or if there is none pickles them there.
"""

import json
import logging
import pickle
import sys
from pathlib import Path

import pandas as pd

import rnpstream
from rnpstream.sklearn import RNPVectorizer

PATH = "orders.jsonl"
RECORDS = [json.loads(line) for line in Path(PATH).read_text().splitlines()]
EVENTS = [record for record in RECORDS if record.get("time", "soon") != "soon"]
LISTS = {}
for event in EVENTS:
    LISTS.setdefault(event["user"], []).append(event["items"])
HALF = len(EVENTS) // 2
MINERS = {
    "plain": {"minsup": 25, "max_length": 2},
    "windowed": {"top": 20, "window": "3d", "min_change": "10%", "only": "closed"},
    "limited": {"best": 8, "min_steps": 2, "max_gap": "2d", "max_skip": 2, "group": "record"},
}


def feed(miner, events):
    for event in events:
        miner.append(event["user"], event["items"], time=pd.Timestamp(event["time"]))


def half_fed(options):
    """A miner that has mined some events, and holds others for its next refresh."""
    miner = rnpstream.Miner(**options)
    feed(miner, EVENTS[: HALF - 20])
    miner.refresh()
    feed(miner, EVENTS[HALF - 20 : HALF])
    return miner


def made_miners():
    return {label: half_fed(options) for label, options in MINERS.items()}


def made_answers():
    ordered = {"group": "record", "tie_break": "seq"}
    results = {
        "best": rnpstream.mine(PATH, best=4, min_steps=2, no_runs=True, within="1m", **ordered),
        "stats": rnpstream.mine(pd.DataFrame(EVENTS), best=4, min_steps=2, stats=True, sort="lift"),
        "highlights": rnpstream.highlights(PATH, count=4, session_gap="30m"),
        "by": rnpstream.compare(PATH, by="plan=paid", top=20),
        "by users": rnpstream.compare(LISTS, by=[f"u{n}" for n in range(0, 90, 5)], top=30),
        "at": rnpstream.compare(PATH, at="2025-03-03", top=20),
        "due": rnpstream.due("[error][pay]", PATH),
        "explained": rnpstream.explain("pay -> error", PATH, limit=3, max_gap="10s"),
        "explained lists": rnpstream.explain([["pay"], ["error"]], LISTS, limit=2),
    }
    return {
        "results": results,
        "vectorizer": RNPVectorizer(best=4, min_steps=2, max_skip=1).fit(list(LISTS.values())),
        "report": rnpstream.report(PATH, title="Orders", by="plan=paid"),
    }


def public(label, thing):
    yield f"{label} is a {type(thing).__name__}"
    for name in dir(thing):
        if not name.startswith("_") and not callable(value := getattr(thing, name)):
            yield f"{label}.{name} = {value!r}"


def result_facts(label, rows):
    assert rows, label
    yield from public(label, rows)
    yield f"{label} has {len(rows)} rows"
    yield f"{label} sliced is a {type(rows[:1]).__name__}"
    for at, row in enumerate(rows):
        yield from public(f"{label} {at}", row)
        yield f"{label} {at} prints as {row}"
    for column, values in rows.to_pandas().items():
        yield f"{label} in pandas has {column} of {values.dtype}: {values.tolist()}"
    for values in rows.to_polars():
        yield f"{label} in Polars has {values.name} of {values.dtype}: {values.to_list()}"


def miner_facts(miners, _):
    for label, miner in miners.items():
        yield f"the {label} miner has {list(miner.patterns())} at {miner.minsup}"
        for events in EVENTS[HALF : HALF + 50], EVENTS[HALF + 50 :]:
            feed(miner, events)
            yield f"the {label} miner changes by {miner.refresh()}"
            yield f"the {label} miner then has {list(miner.patterns())} at {miner.minsup}"


def answer_facts(objects, new):
    for label, rows in objects["results"].items():
        yield from result_facts(label, rows)
        yield f"{label} equals a new one: {rows == new['results'][label]}"

    vectorizer, sequences = objects["vectorizer"], list(LISTS.values())
    for name, value in vectorizer.get_params().items():
        yield f"vectorizer parameter {name} = {value!r}"
    yield f"features: {vectorizer.get_feature_names_out().tolist()}"
    yield f"transformed: {vectorizer.transform(sequences[:9]).toarray().tolist()}"
    yield f"fitted again: {vectorizer.fit_transform(sequences[:9]).toarray().tolist()}"

    page = objects["report"]
    page.save("saved.html")
    yield f"the report is text with its title: {isinstance(page, str) and '>Orders</h1>' in page}"
    yield f"the report is saved whole: {Path('saved.html').read_bytes() == page.encode()}"
    yield f"the report shows in a notebook: {page._repr_html_().startswith('<iframe')}"


if __name__ == "__main__":
    logging.disable(logging.WARNING)  # of the records that are meant to be rejected
    kinds = {"answers": (made_answers, answer_facts), "miners": (made_miners, miner_facts)}
    made, facts = kinds[sys.argv[1]]
    file, new = Path(sys.argv[2]), made()
    if not file.exists():
        file.write_bytes(pickle.dumps(new))
    for origin, objects in ("new", new), ("unpickled", pickle.loads(file.read_bytes())):
        print(*(f"{origin}: {fact}" for fact in facts(objects, new)), sep="\n")
