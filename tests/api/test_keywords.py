"""An option that is declared once reaches the library, whose errors name keywords."""

import re

import pandas as pd
import pytest

import rnpstream
from rnpstream.api.keywords import with_keywords
from rnpstream.model.declaration import options_of
from rnpstream.model.options import Mining, PatternFilters, Retention
from rnpstream.sklearn import RNPVectorizer

BUSY = [["a", "b", "a", "b"]]


@pytest.mark.parametrize(
    ("message", "reworded"),
    [
        ("Try --minsup 30 or higher, or use --top.", "Try minsup=30 or higher, or use top=."),
        ("give --group record, or --window 30d", "give group='record', or window='30d'"),
        ("can't find '--user' for --time-format", "can't find '--user' for time_format="),
        ("a--b", "a--b"),
    ],
)
def test_flags_become_keywords_and_quoted_text_stays(message, reworded):
    assert with_keywords(message) == reworded


@pytest.mark.parametrize(
    "call",
    [
        lambda: rnpstream.mine(BUSY, 1, max_patterns=2),
        lambda: RNPVectorizer(1, max_patterns=2).fit(BUSY),
        lambda: rnpstream.mine(pd.DataFrame({"who": ["u"], "what": ["a"]}), 1),
    ],
)
def test_library_errors_name_keywords(call):
    with pytest.raises(rnpstream.UsageError) as raised:
        call()
    assert re.search(r"\w=", str(raised.value))
    assert "--" not in str(raised.value)


@pytest.mark.parametrize(
    ("public", "streaming"), [(rnpstream.mine, False), (rnpstream.Miner, True)]
)
def test_help_describes_every_option(public, streaming):
    for option in options_of(Mining, PatternFilters, Retention, streaming=streaming):
        assert re.search(rf"^ +{option.name}\b.*: \w", public.__doc__, re.MULTILINE)


def test_help_lists_the_formats():
    assert "format: One of csv, jsonl, " in rnpstream.mine.__doc__


def test_the_version_is_public():
    assert re.fullmatch(r"\d+\.\d+\.\d+", rnpstream.__version__)
