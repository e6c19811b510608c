"""The report in Chromium, opened as a file."""

import pytest
from playwright.sync_api import expect

import rnpstream
from tests.support.planted import write_planted

HOSTILE = ("</script><img src=x onerror=alert(1)><!--", "$title back\u202ewards", "W" * 400)
BOXES = "nodes => nodes.map(node => node.getBoundingClientRect().toJSON())"


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    """The address of a report on a shop whose planted items, title and file are all hostile."""
    folder = tmp_path_factory.mktemp("report")
    events = write_planted(folder / "<b>shop.csv", HOSTILE)
    options = {"by": f"item={HOSTILE[2]}", "title": "</title><b>" + HOSTILE[2]}
    rnpstream.report(events, folder / "report.html", **options)
    return (folder / "report.html").as_uri()


def opened(page, folder, source, **options):
    rnpstream.report(source, folder / "report.html", **options)
    page.goto((folder / "report.html").as_uri())


def test_it_tells_the_planted_story_in_every_section(page, tmp_path):
    opened(page, tmp_path, write_planted(tmp_path / "shop.csv"), by="item=mug", within="3d")
    expect(page).to_have_title("Patterns in shop.csv")
    expect(page.locator("#read")).to_contain_text("Users400Steps2,580Different items28")
    expect(page.locator("#read")).to_contain_text("it ends within 3d of its start")
    expect(page.locator("#highlights .chip")).to_have_text(["kettle", "filter", "mug"])
    expect(page.locator("#highlights")).to_contain_text("typically 2 hours later")
    expect(page.locator("#comparison")).to_contain_text("60 of 60 users, against 0 of 340 users")
    expect(page.locator(".flow .box").filter(has_text="kettle")).to_have_text("kettle60 users")
    expect(page.locator(".flow svg")).to_contain_text("60 · 10 min")
    expect(page.locator(".routes li").first).to_contain_text("kettle→filter→mug60 users15% of all")
    expect(page.locator("#gaps .gaps").first.locator("strong")).to_have_text(
        ["10 minutes", "2 hours"]
    )
    assert "support" not in page.locator("body").inner_text().lower()


def test_it_names_the_window_and_gives_dates_in_the_zone(page, tmp_path):
    rows = [f"u{day % 3},2024-01-{day:02},tea" for day in range(1, 31)]
    (source := tmp_path / "shop.csv").write_text("\n".join(["user,time,item", *rows]))
    opened(page, tmp_path, source, window="20d", timezone="Asia/Tokyo", at="2024-01-20")
    expect(page.locator("#read")).to_contain_text("Only the events of the last 20 days")
    expect(page.locator("#read .ends")).to_contain_text("30 Jan 2024")
    expect(page.locator("#comparison")).to_contain_text("from 2024-01-20 (Asia/Tokyo)")


def test_items_stay_text_and_nothing_is_fetched(page, hostile):
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(hostile)
    shown = [HOSTILE[0], r"$title back\u202ewards", HOSTILE[2]]
    expect(page.locator("#highlights .chip")).to_have_text(shown)
    expect(page.locator(".flow")).to_contain_text(HOSTILE[0])
    expect(page.locator("h1")).to_contain_text("</title><b>")
    assert page.locator("img, b").count() == 0
    assert requests == [hostile]


@pytest.mark.parametrize(("media", "width"), [("screen", 340), ("screen", 1280), ("print", 688)])
def test_nothing_overflows_and_no_box_or_label_covers_another(page, hostile, media, width):
    page.set_viewport_size({"width": width, "height": 700})
    page.emulate_media(media=media)
    page.goto(hostile)
    expect(page.locator(".flow .box")).to_have_count(13)
    assert page.evaluate("document.documentElement.scrollWidth") == width
    boxes = page.locator(".flow :is(.box, .tag)").evaluate_all(BOXES)
    for at, one in enumerate(boxes):
        for other in boxes[:at]:
            sides = ("right", "left"), ("bottom", "top")
            assert any(
                a[end] <= b[start] for end, start in sides for a, b in ((one, other), (other, one))
            )


def test_it_prints_dark_on_white_with_the_whole_diagram(page, hostile):
    page.goto(hostile)
    page.emulate_media(media="print", color_scheme="dark")
    page.set_viewport_size({"width": 500, "height": 700})
    expect(page.locator("h1")).to_have_css("color", "rgb(24, 28, 39)")
    expect(page.get_by_role("navigation")).to_be_hidden()
    assert page.locator(".flow svg").bounding_box()["width"] <= 500
    assert 2 <= page.pdf(format="A4").count(b"/Type /Page\n") <= 8


def test_a_tiny_input_without_times_says_what_is_missing(page, tmp_path):
    opened(page, tmp_path, [["a", "b"]])
    for text in "There are no times", "Nothing stands out", "No common path":
        expect(page.locator("main")).to_contain_text(text)
    expect(page.locator("#gaps")).to_have_count(0)


def test_without_scripts_it_still_has_the_highlights(browser, hostile):
    with browser.new_context(java_script_enabled=False) as context:
        page = context.new_page()
        page.goto(hostile)
        expect(page.locator("section p").nth(1)).to_be_visible()
        assert HOSTILE[0] in page.locator("section").inner_text()
        assert page.locator("img, b").count() == 0


def test_a_notebook_shows_it_in_a_frame(page):
    page.set_content(rnpstream.report([["a", "b"]] * 3)._repr_html_())
    expect(page.frame_locator("iframe").locator(".flow .box")).to_have_text(
        ["a3 times", "b3 times"]
    )
