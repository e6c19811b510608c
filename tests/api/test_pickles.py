"""A pickled `Miner` goes on as the original does, in any process and from any release."""

import copy
import pickle
import pickletools
from dataclasses import dataclass

import pytest

from rnpstream import Miner
from tests.support.releases import RELEASES, TODAY, Version, installed

# With no file, it pickles some miners. Either way it prints what they do from there on.
PROGRAM = """
import os, pickle, random, rnpstream

OPTIONS = [
    dict(minsup=40, max_length=3),
    dict(minsup=30, max_length=3, group="record", max_history=8, contains="a", untimed=True),
    dict(top=15, window="5h", min_change="20%", only="closed", group="10m"),
    dict(minsup="30%", max_length=2, window="2h", timezone="Asia/Tokyo"),
]
if os.environ["LIMITS"]:
    OPTIONS += [
        dict(best=6, contains="e", min_steps=2, no_runs=True, window="5h"),
        dict(best=6, max_gap="1h", max_skip=2, group="item", min_change="10%"),
    ]

def feed(miner, hour, untimed):
    rng = random.Random(hour)
    for _ in range(60):
        time = None if untimed else hour * 3600 + rng.randrange(-90, 60) * 60 + 86400
        user, items = f"ü{hour + rng.randrange(20)}", rng.sample("aabbcdeé", rng.randint(1, 2))
        miner.append(user, items, time)

def made(epochs, untimed=False, **options):
    miner = rnpstream.Miner(**options)
    for hour in range(epochs):
        feed(miner, hour, untimed)
        miner.refresh()
    feed(miner, 1, untimed)
    return miner, untimed

if os.path.exists("miners.pickle"):
    with open("miners.pickle", "rb") as file:
        miners = pickle.load(file)
else:
    miners = [made(epochs, **options) for options in OPTIONS for epochs in (0, 8)]
    with open("miners.pickle", "wb") as file:
        pickle.dump(miners, file)
for miner, untimed in miners:
    for hour in 8, 9, 10:
        print(ascii([(p.itemsets, p.support, p.users) for p in miner.patterns()]), miner.minsup)
        print(ascii([(c.type, c.epoch, c.itemsets, c.support) for c in miner.refresh()]))
        feed(miner, hour, untimed)
"""


@dataclass(frozen=True)
class Seeded(Version):
    seed: int = 0
    limits: bool = True

    @property
    def variables(self):
        own = {"PYTHONHASHSEED": str(self.seed), "LIMITS": "yes" * self.limits}
        return super().variables | own


@pytest.mark.parametrize("commit", [*RELEASES, None], ids=lambda commit: (commit or "today")[:7])
def test_a_miner_goes_on_alike_in_a_process_with_another_hash_seed(commit, tmp_path):
    writer = installed(commit) if commit else TODAY
    limits = commit != next(iter(RELEASES))  # the first release had neither limits nor `best`
    original = Seeded(writer.home, seed=1, limits=limits).python("-c", PROGRAM, cwd=tmp_path)
    assert all(kind in original for kind in (b"added", b"updated", b"removed"))
    loaded = Seeded(TODAY.home, seed=2).python("-c", PROGRAM, cwd=tmp_path)
    assert loaded.splitlines() == original.splitlines()


def test_a_pickle_names_no_internal_class():
    miner = Miner(best=3, window="1h", max_gap="1m")
    miner.append("ann", ["tea", "cake"], 5)
    miner.refresh()
    miner.append("ann", "tea", 6)
    names = {str(argument) for _, argument, _ in pickletools.genops(pickle.dumps(miner))}
    assert {name for name in names if name.startswith("rnpstream")} == {"rnpstream.api.miner"}


def test_a_copy_shares_no_events_with_the_original():
    miner = Miner(minsup=1)
    miner.append("ann", "tea")
    copy.copy(miner).append("bob", "cake")
    assert [change.itemsets for change in miner.refresh()] == [(("tea",),)]
