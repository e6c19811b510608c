"""Highlights find what was planted, and nothing else. The `honesty` benchmark does more runs."""

import numpy as np
import pyarrow as pa
import pytest

from rnpstream.analysis.highlights import highlights, highlights_summary
from rnpstream.analysis.wording import share_text, span_text
from tests.support.shuffling import Places, dataset_of, shop

DAY = 86_400


@pytest.fixture(scope="module")
def places():
    return shop(np.random.default_rng(1))


def found_in(table, count=20, **options):
    return highlights(dataset_of(table, **options), count)


def with_rows(table, rows):
    users, times, items = zip(*rows, strict=True)
    more = {"user": users, "time": np.add(times, 1_700_000_000), "item": items}
    return pa.concat_tables([table, pa.table(more, table.schema)])


@pytest.mark.parametrize("limits", [{}, {"max_skip": 0}])
def test_random_deals_have_none(places, limits):
    random = np.random.default_rng(2)
    for _ in range(5):
        dataset = dataset_of(places.shuffled(random), **limits)
        assert highlights(dataset) == []
    assert highlights_summary(dataset, []).startswith("Nothing stands out")


@pytest.mark.parametrize("popularity", ["new", "middling", "common"])
def test_plants_come_without_fragments_reorderings_or_free_riders(places, popularity):
    random = np.random.default_rng(3)
    plants = places.plants(random, popularity)
    found = found_in(places.shuffled(random, plants))
    assert {each.itemsets for each in found} == set(map(places.pattern, plants))


def test_plants_may_share_items_or_go_round_twice(places):
    plants = np.array([[60, 61, 62], [62, 63, 64], [70, 71, 72]])
    table = places.shuffled(np.random.default_rng(4), [*plants[:2], np.tile(plants[2], 2)])
    assert {each.itemsets for each in found_in(table)} == set(map(places.pattern, plants))


@pytest.mark.parametrize("limits", [{}, {"max_skip": 0}])
@pytest.mark.parametrize("rounds", [3, 5])
@pytest.mark.parametrize("loop", ["ba", "bca", "cadb"])
def test_a_loop_of_many_rounds_comes_once_and_in_its_order(loop, rounds, limits):
    others = np.random.default_rng(1).integers(50, size=(900, 6)).tolist()
    [found] = found_in([list(loop) * rounds] * 100 + others, **limits)
    assert (found.itemsets, found.caveat) == (tuple(zip(loop)), None)


def test_a_path_that_is_too_long_for_one_highlight_does_not_make_two():
    others = np.random.default_rng(1).integers(50, size=(900, 6)).tolist()
    paths = [list("abcdef")] * 200 + [list("acdef")] * 100
    assert [len(each.itemsets) for each in found_in(paths + others)] == [5]


def test_a_rare_pair_among_few_items_is_found():
    [found] = found_in([["view"] * 3] * 1500 + [["cart", "pay"]] * 7 + [["cart"], ["pay"]] * 25)
    assert found.itemsets == (("cart",), ("pay",))


def test_plants_are_found_in_real_data(data):
    columns = {"user": "Member_number", "time": "Date", "item": "itemDescription"}
    real, random = Places(dataset_of(data / "groceries.csv", **columns)), np.random.default_rng(5)
    plants = real.plants(random, "middling")
    assert found_in(real.shuffled(random)) == []
    assert {h.itemsets for h in found_in(real.shuffled(random, plants))} == set(
        map(real.pattern, plants)
    )


@pytest.mark.parametrize("items", [["x", "y", "z"], ["7", "30", "90"]])
@pytest.mark.parametrize("events", [120, 30_000])
def test_one_heavy_user_makes_none(places, items, events):
    table = places.shuffled(np.random.default_rng(6))
    assert found_in(with_rows(table, [(-1, t, items[t % 3]) for t in range(events)])) == []


def test_the_kinds_take_turns_and_each_has_a_sentence(places):
    rows = []
    for n in range(200):
        start, user = n * DAY, 10_000 + 3 * n
        rows += [(user, start, "tea"), (user, start + 26 * DAY, "tea")]
        rows += [(user + 1, start, "cart"), (user + 1, start + 180, "pay")]
        rows += [(user + 2, start, item) for item in ("cup", "saucer", "tea pot")]
    table = with_rows(places.shuffled(np.random.default_rng(7)), rows)
    repeat, sequence, basket = found = found_in(table)
    assert [each.kind for each in found] == ["repeat", "sequence", "basket"]
    assert repeat.sentence.startswith(
        "50% of the time, tea is followed by another, typically 26 days"
    )
    assert sequence.sentence.startswith(
        "100% of the time, cart is followed by pay, typically 3 min"
    )
    assert basket.sentence.startswith('cup, saucer and "tea pot" come together 200 times; ')
    assert basket.sentence.endswith(" times chance (200 users).")
    assert sequence.caveat is None
    assert len(found_in(table, 2)) == 2
    assert {each.kind for each in found_in(table, within="1h")} == {"sequence", "basket"}


def test_an_order_that_may_mislead_has_a_caveat(places):
    rows = []
    for n in range(200):
        rows += [(10_000 + n, n, "old name"), (10_000 + n, 100 * DAY + n, "new name")]
        rows += [(30_000 + n, n, "old name"), (40_000 + n, 100 * DAY + n, "new name")]
        rows += [(50_000 + n, n, "join"), (50_000 + n, 100 * DAY + n, "renew")]  # all go on
        rows += [(20_000 + n, n * DAY + n % 2, "red"), (20_000 + n, n * DAY + 1 - n % 2, "blue")]
    found = found_in(with_rows(places.shuffled(np.random.default_rng(8)), rows))
    caveats = {min(each.itemsets)[0]: each.caveat for each in found}
    assert caveats.keys() == {"blue", "new name", "join"}
    assert caveats["join"] is None
    assert "Another order" in caveats["blue"]
    assert "different periods" in caveats["new name"]
    assert all(each.sentence.endswith(each.caveat or ").") for each in found)


@pytest.mark.parametrize("lists", [[], [["a"]], [["a"]] * 50, [[str(n)] for n in range(50)]])
def test_too_little_input_has_none(lists):
    assert found_in(lists) == []


def test_figures_are_rounded_without_overstating():
    shares = {0: "0%", 0.0004: "<0.1%", 0.05: "5.0%", 0.34: "34%", 0.996: "99.6%", 1: "100%"}
    assert {share: share_text(share) for share in shares} == shares
    spans = {0.25: "250 ms", 1: "1 second", 30.5: "31 seconds", DAY: "1 day", 1.5 * DAY: "36 hours"}
    spans[90] = "90 seconds"
    assert {seconds: span_text(seconds) for seconds in spans} == spans
