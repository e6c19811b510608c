"""A user's program. It prints what the library's objects hold and do, a fact a line.

`library.py FILE` unpickles the objects from FILE too, or if there is none pickles them there.
"""

import pickle
import sys
from datetime import datetime, timedelta
from pathlib import Path

import rnpstream
from rnpstream.sklearn import RNPVectorizer

SEQUENCES = [
    [list(itemset) for itemset in text.split()]
    for text in ("ac ac c ace c", "bf ace c de", "acd f abc ce acef ce")
]


def error_of(**options):
    try:
        rnpstream.mine(SEQUENCES, **options)
    except rnpstream.RnpstreamError as error:
        return error
    raise AssertionError(f"{options} were accepted")


def made():
    miner, changes = rnpstream.Miner(minsup=2, window=timedelta(days=7)), []
    for day, items in (1, "t"), (3, "t"), (5, "tc"), (20, "c"):
        miner.append("ann", list(items), time=datetime(2025, 3, day))
        changes += miner.refresh()
    return {
        "result": rnpstream.mine(SEQUENCES, minsup=6),
        "changes": changes,
        "vectorizer": RNPVectorizer(minsup=6, min_length=2).fit(SEQUENCES),
        "too many": error_of(minsup=1, max_patterns=5),
        "misuse": error_of(minsup=0),
    }


def attributes(label, thing):
    yield f"{label} is a {type(thing).__name__}"
    for name in dir(thing):
        if not name.startswith("_") and not callable(value := getattr(thing, name, None)):
            # An error's wording may improve.
            if name == "args" and isinstance(value[0], str):
                continue
            shown = list(map(str, value)) if isinstance(value, rnpstream.Patterns) else value
            yield f"{label}.{name} = {shown!r}"


def facts(objects):
    result, changes, vectorizer = objects["result"], objects["changes"], objects["vectorizer"]
    yield f"result: {[str(pattern) for pattern in result]}, sliced {result[:2].minsup}"
    yield f"result equals a new one: {result == rnpstream.mine(SEQUENCES, minsup=6)}"
    yield f"result has {len(set(result))} distinct patterns"
    for column, values in result.to_pandas().items():
        yield f"result column {column}: {values.tolist()}"
    yield f"there are {len(changes)} changes"
    for label, things in ("pattern", result), ("change", changes):
        for at, thing in enumerate(things):
            yield from attributes(f"{label} {at}", thing)
            if isinstance(thing, tuple):
                yield f"{label} {at} unpacks to {tuple(thing)}"
    for label in "result", "vectorizer", "too many", "misuse":
        yield from attributes(label, objects[label])
    yield f"errors have messages: {all(str(objects[label]) for label in ('too many', 'misuse'))}"
    for name, value in vectorizer.get_params().items():
        yield f"vectorizer parameter {name} = {value!r}"
    yield f"features: {vectorizer.get_feature_names_out().tolist()}"
    yield f"transformed: {vectorizer.transform([*SEQUENCES, ['c', 'x', 'c']]).toarray().tolist()}"
    yield f"fitted again: {vectorizer.fit_transform(SEQUENCES * 2).toarray().tolist()}"


if __name__ == "__main__":
    file = Path(sys.argv[1])
    if not file.exists():
        file.write_bytes(pickle.dumps(made()))
    for origin, objects in ("new", made()), ("unpickled", pickle.loads(file.read_bytes())):
        print(*(f"{origin}: {fact}" for fact in facts(objects)), sep="\n")
