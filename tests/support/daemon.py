"""The daemon in this process, put together as `run` does it, and inputs for it."""

import json
import random
import threading
from bisect import bisect_right
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from dataclasses import asdict, replace

from rnpstream.cli.endpoints import Endpoints
from rnpstream.daemon.config import DaemonConfig
from rnpstream.daemon.observers import Observer
from rnpstream.daemon.run import run_daemon
from rnpstream.kafka.options import KafkaOptions
from rnpstream.model.options import Mining, Retention
from rnpstream.util.times import SECOND
from tests.support import oracle
from tests.support.waiting import wait_for

START = 1_700_000_000
RETAIL = "--user CustomerID --time InvoiceDate --item StockCode --minsup 60 --window 30d"


class CrashError(Exception):
    """Stands for a kill. It is raised where nothing is left to be flushed or cleaned up."""


def crash_at(step, epoch):
    def passed(*reached):
        if reached == (step, epoch):
            raise CrashError

    return passed


def config(minsup=4, window=None, max_history=None, batch=20, **others):
    retention = Retention(window=window and window * SECOND, max_history=max_history)
    others.setdefault("interval", SECOND // 20)
    return DaemonConfig(
        mining=Mining(minsup=minsup, max_length=3), retention=retention, batch=batch, **others
    )


def run(
    source,
    config,
    *outputs,
    state=None,
    dead_letter=None,
    passed=None,
    follow=False,
    observers=(),
    stop=None,
    matches=None,
    new_config=lambda: None,
    **kafka,
):
    stop = stop or threading.Event()
    names = [str(output) for output in outputs]
    letters = dead_letter and str(dead_letter)
    ends = Endpoints(
        list(map(str, source if isinstance(source, list) else [source])),
        names,
        letters,
        state,
        follow,
        KafkaOptions(**kafka),
        matches and str(matches),
    )
    with ExitStack() as stack:
        opened = stack.enter_context(closing(ends.open_source(config, stop)))
        targets = ends.open_targets(stack, config.standby)
        targets = replace(targets, passed=passed) if passed else targets
        return run_daemon(opened, config, targets, observers, stop, new_config)


class Witness(Observer):
    """Keeps what it is told."""

    def __init__(self):
        self.start, self.epochs, self.status, self.result = None, [], None, None
        self.config = self.tracking = self.stopping = None

    def configured(self, config):
        self.config = config

    def tracked(self, patterns):
        self.tracking = patterns

    def restored(self, patterns, record, alerts):
        self.start = patterns, record

    def committed(self, epoch):
        self.epochs.append(epoch)

    def turned(self, status, sequences):
        self.status = status

    def stop(self):
        self.stopping.set()
        self.result.result()

    def until(self, condition):
        def met():
            assert not self.result.done(), self.result.result()
            return condition()

        wait_for(met)

    def until_ready(self):
        self.until(lambda: self.status and not self.status.waiting_for)

    def until_read(self, records):
        self.until(lambda: self.epochs and self.epochs[-1].record.records >= records)


@contextmanager
def running(*arguments, **options):
    """A daemon on a thread, stopped with the block. Gives its Witness."""
    witness, stop = Witness(), threading.Event()
    witness.stopping = stop
    with ThreadPoolExecutor(1) as pool:
        witness.result = pool.submit(run, *arguments, observers=[witness], stop=stop, **options)
        try:
            yield witness
        finally:
            stop.set()


def event(user, second, *items):
    return {"user": user, "time": START + second, "items": list(items)}


def shop(count, seed=0, first=0):
    """An event a second. The favourite items drift, so that patterns come and go."""
    rng = random.Random(seed)

    def item(second):
        return "abcdefgh"[(second // 25 + rng.choice([0, 0, 1, 2])) % 8]

    return [
        event(f"u{rng.randrange(6)}", second, *{item(second) for _ in range(rng.choice([1, 1, 2]))})
        for second in range(first, first + count)
    ]


def write(path, records):
    """Append the records. Text is written as it is."""
    with path.open("a") as file:
        file.writelines((r if isinstance(r, str) else json.dumps(r)) + "\n" for r in records)
    return path


def read(path):
    return [json.loads(line) for line in path.read_bytes().splitlines()]


def epochs(records):
    return [record for record in records if record["type"] == "epoch"]


def limits_of(config):
    return {
        name: value for name, value in asdict(config.mining.limits).items() if value is not None
    }


def exact(events, config):
    """What the oracle finds in the window that the newest of the events ends."""
    rows = [(e["user"], e["time"] * SECOND, e["items"]) for e in events]
    start = config.retention.window_start(max(time for _, time, _ in rows))
    sequences = oracle.sequences_of(rows, "time", start, config.retention.max_history)
    mining = config.mining
    return oracle.rnps(sequences, mining.minsup, max_length=mining.max_length, **limits_of(config))


def assert_whole(records, events, config):
    """No epoch is missing or repeated, and the changes add up to the exact set."""
    numbers = [record["epoch"] for record in epochs(records)]
    assert numbers == list(range(numbers[0], numbers[0] + len(numbers)))
    assert records[-1]["type"] == "epoch"
    assert oracle.fold(records) == exact(events, config) != {}


def supports_of(pattern, events, config):
    """Each user's support of a pattern, in the window that the newest of the events ends."""
    start = config.retention.window_start(max(e["time"] for e in events) * SECOND)
    supports = {}
    for user in {e["user"] for e in events}:
        rows = [(user, e["time"] * SECOND, e["items"]) for e in events if e["user"] == user]
        sequences = oracle.sequences_of(rows, "time", start, config.retention.max_history)
        supports[user] = oracle.counts(pattern, sequences, **limits_of(config))[0]
    return supports


def expected_matches(events, config, ends):
    """(epoch, pattern, user, support) of each match, if epochs end after these many events.

    It goes event by event. The ends decide only in which epoch a match is told, and its support.
    """
    found = []
    for index, pattern in enumerate(config.track):
        supports = [{}, *(supports_of(pattern, events[:n], config) for n in range(1, ends[-1] + 1))]
        for n, user in enumerate(e["user"] for e in events[: ends[-1]]):
            if supports[n].get(user, 0) < config.match_at <= (at_match := supports[n + 1][user]):
                epoch = bisect_right(ends, n)
                at_end = supports[ends[epoch]][user]
                support = at_end if at_end >= config.match_at else at_match
                found.append((epoch + 1, index, user, support))
    return [(epoch, config.track[index], *rest) for epoch, index, *rest in sorted(found)]


def matches_of(records):
    return [(r["epoch"], tuple(map(tuple, r["pattern"])), r["user"], r["support"]) for r in records]


def files_naming(folder, name):
    """The files of a folder in which these bytes stand anywhere."""
    return [path.name for path in folder.iterdir() if name.encode() in path.read_bytes()]
