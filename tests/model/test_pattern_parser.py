"""Every form in which a pattern is printed reads back as that pattern."""

import json

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rnpstream.cli.output import print_patterns
from rnpstream.errors import UsageError
from rnpstream.model.pattern import Pattern, parse_pattern, pattern_text, steps_text

awkward = st.sampled_from(["+", "→", "->", "a->b", "-1", "#SUP:", "a + b", "-", ">", "{", "c++"])
items = st.text(min_size=1) | st.text(" []{\"\\'ab+->\n\xa0", min_size=1) | awkward
patterns = st.lists(st.sets(items, min_size=1).map(sorted).map(tuple), min_size=1).map(tuple)


@given(patterns)
def test_each_printed_form_parses_back(pattern):
    record = msgspec.json.encode(Pattern(pattern, 3, 2, 1)).decode()
    for text in pattern_text(pattern), steps_text(pattern), json.dumps(pattern), record:
        assert parse_pattern(text) == pattern


@given(patterns)
def test_a_line_of_spmf_output_parses_back(capsysbinary, pattern):
    print_patterns([Pattern(pattern, 3, 2, 1)], "spmf")
    assert parse_pattern(capsysbinary.readouterr().out.decode()) == pattern


@pytest.mark.parametrize(
    "text", ["tea + oat milk -> tea", "oat milk + tea→tea", ' "oat milk" + tea  →  tea ']
)
def test_arrows_as_people_type_them(text):
    assert parse_pattern(text) == (("oat milk", "tea"), ("tea",))


@pytest.mark.parametrize("text", ["", "a ->", "[[]]", "[[1]]", '{"a": 1}', "a [b]", "[a] -> [b]x"])
def test_what_is_not_a_pattern_is_refused(text):
    with pytest.raises(UsageError, match="can't read the pattern"):
        parse_pattern(text)


def test_an_item_between_arrows_may_have_an_index():
    assert parse_pattern("x[1] → z") == (("x[1]",), ("z",))
