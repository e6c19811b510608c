"""The dashboard in Chromium."""

import json

from msgspec.structs import replace
from playwright.sync_api import expect

from rnpstream.alerts.options import Alerting
from rnpstream.alerts.status import Detection, Report
from rnpstream.daemon.observers import RecordCounts
from rnpstream.model.pattern import Pattern, parse_pattern
from rnpstream.util.times import HOUR
from tests.support.planted import planted_sequences
from tests.support.site import id_of, open_site

SHOP = {
    "[view]": (9000, 30, 20),
    "[view][cart]": (40, 35, 4),
    "[milk tea][tea]": (20, 8, 7),
}
LOOP = "[pay][fail]"


def names(page):
    return page.locator("#rows a")


def link_to(page, text):
    return page.locator(f"tr[data-key='{id_of(text)}'] a")


def report(pattern, status="firing", summary="61 users keep paying and failing."):
    ended = "2024-03-19T08:00:00Z" if status == "resolved" else None
    related = (parse_pattern("[fail][fail]"),)
    counts = 61, 3.2, summary, "2024-03-18T01:00:00Z", ended
    return Report(id_of(pattern), status, parse_pattern(pattern), related, *counts)


def test_it_follows_the_daemon_from_empty_to_live_to_gone_and_back(page, port):
    state = page.get_by_role("status")
    with open_site(port) as site:
        page.goto(site.url)
        expect(state).to_have_text("Waiting")
        expect(page.get_by_text("Waiting for events")).to_be_visible()
        site.publish(SHOP, guarded=True)
        site.turn(lag={"orders[0]": 1234})
        expect(names(page)).to_have_text(["view", "view→cart", "milk+tea→tea"])
        expect(state).to_have_text("Live")
        expect(page.locator("#rows .number").first).to_have_text("9,000")
        expect(page.locator("#vitals")).to_contain_text("Lag1,234")
        expect(page.locator("#vitals")).to_contain_text("2 days 50 userssince 16 Mar 01:00")
        expect(page.locator("#notices")).to_contain_text("--max-patterns")
    expect(state).to_have_text("Disconnected")
    expect(names(page)).to_have_count(3)
    with open_site(port) as site:
        site.publish({"[back]": (2, 1, 1)})
        expect(names(page)).to_have_text(["back"])
        expect(state).to_have_text("Live")
        expect(page.locator("#notices")).to_be_hidden()


def test_duplicates_and_links_are_mentioned_only_if_there_are_some(site, page):
    site.publish(SHOP)
    page.goto(site.url)
    note = page.locator("#vitals .card", has_text="Records100").locator(".muted")
    expect(note).to_have_text("1 rejected, 10 skipped")
    assert not {"duplicates", "links"} & site.get("/api/status").keys()
    site.counts = RecordCounts(100, 10, 1, duplicates=7, links=1)
    site.turn()
    expect(note).to_have_text("1 rejected, 10 skipped7 duplicates, 1 id linked")


def test_it_says_why_no_alert_can_fire_and_until_when(site, page):
    site.configure(Alerting())
    page.goto(site.url)
    expect(page.locator("#alerts")).to_contain_text("No alert can fire yetThe daemon is starting")
    site.turn(standby=True)
    expect(page.locator("#alerts")).to_contain_text("A standby raises no alerts")
    site.snapshot.alerting(Detection("Too early.", "2024-04-03T06:00:00Z"), dict)
    expect(page.locator("#alerts")).to_contain_text("No alerts before 3 Apr 06:00 UTCToo early.")
    site.configure()
    expect(page.locator("#alerts")).to_contain_text("Detection is off")


def test_search_sorting_and_pages_cover_all_patterns_and_survive_a_reload(site, page):
    site.publish(SHOP | {f"[sku{number}]": (100 + number, 9, 0) for number in range(30)})
    page.goto(site.url)
    page.get_by_role("button", name="Next").click()
    expect(page.locator("#range")).to_have_text("26–33 of 33")
    page.get_by_role("button", name="Repeat users").click()
    expect(names(page).nth(1)).to_have_text("milk+tea→tea")
    page.get_by_role("button", name="Repeat users").click()
    expect(names(page).first).to_have_text("sku29")
    page.get_by_role("searchbox").fill("VIE")
    expect(names(page)).to_have_text(["view→cart", "view"])
    page.get_by_role("combobox").select_option("2")
    page.reload()
    expect(names(page)).to_have_text(["view→cart"])
    expect(page.get_by_role("searchbox")).to_have_value("VIE")
    page.get_by_role("searchbox").fill("nothing")
    expect(page.get_by_text("No pattern matches")).to_be_visible()


def test_the_keyboard_does_it_all_and_focus_survives_updates(site, page):
    site.publish(SHOP)
    page.goto(site.url)
    expect(names(page)).to_have_count(3)
    for key in ("/", "ArrowDown", "ArrowDown"):
        page.keyboard.press(key)
    chosen = link_to(page, "[view][cart]")
    expect(chosen).to_be_focused()

    site.publish(SHOP | {"[view][cart]": (9999, 35, 4), "[new]": (50, 1, 1)})
    expect(names(page)).to_have_text(["view→cart", "view", "new", "milk+tea→tea"])
    expect(chosen).to_be_focused()

    page.keyboard.press("Enter")
    expect(page.get_by_role("dialog")).to_contain_text("9,999 times, among 35 users")
    expect(page.get_by_role("img", name="from 18 Mar 01:00 to 18 Mar 02:00")).to_be_visible()
    page.keyboard.press("Escape")
    expect(chosen).to_be_focused()

    site.publish({"[view]": (9000, 30, 20)})
    expect(link_to(page, "[view]")).to_be_focused()


def test_pause_holds_the_page_still(site, page):
    site.publish(SHOP)
    page.goto(site.url)
    expect(names(page)).to_have_count(3)
    page.get_by_role("button", name="Pause").click()
    expect(page.get_by_role("status")).to_have_text("Paused")
    site.publish({"[new]": (2, 1, 1)})
    page.wait_for_timeout(600)  # three polls, if it made any
    assert names(page).count() == 3
    page.get_by_role("button", name="Resume").click()
    expect(names(page)).to_have_text(["new"])


def test_alerts_go_from_quiet_to_firing_to_past(site, page):
    site.publish(SHOP)
    site.snapshot.alerting(Detection(quiet="Only 3d of the 14d baseline has passed."), dict)
    page.goto(site.url)
    expect(page.locator("#alerts")).to_contain_text("Only 3d of the 14d baseline")

    site.snapshot.alerting(Detection(firing=(report(LOOP),)), dict)
    firing = page.get_by_role("region", name="Firing alerts")
    expect(firing).to_contain_text("Observed61Expected3.2")
    expect(page).to_have_title("(1) rnpstream")
    observed, expected = (bar.bounding_box()["width"] for bar in firing.locator(".bar span").all())
    assert round(observed / expected) == round(61 / 3.2)
    firing.get_by_text("Related patterns").click()
    site.snapshot.alerting(Detection(firing=(report(LOOP, summary="Worse now."),)), dict)
    expect(firing).to_contain_text("Worse now.")
    expect(firing.get_by_role("listitem")).to_be_visible()

    site.snapshot.alerting(Detection(past=(report(LOOP, "resolved"),)), dict)
    expect(page.get_by_role("list", name="Past alerts")).to_contain_text("pay→fail")
    expect(firing).to_be_hidden()


def test_items_stay_text_and_nothing_overflows_a_phone(site, page):
    markup = "<img src=x onerror=alert(1)><b>bold</b>"
    items = [markup, "back\u202ewards\n", "W" * 400]
    patterns = [f"[{json.dumps(item)}][{json.dumps(item)} z]" for item in items]
    site.publish({pattern: (10**9 - rank, 10**7, 999_999) for rank, pattern in enumerate(patterns)})
    reports = [report(patterns[2], status, markup + items[2]) for status in ("firing", "resolved")]
    site.snapshot.alerting(Detection(firing=reports[:1], past=reports[1:]), dict)
    page.set_viewport_size({"width": 340, "height": 700})
    page.goto(site.url)
    shown = page.locator("#rows .step:first-child .chip")
    expect(shown).to_have_text([markup, r"back\u202ewards\u000a", items[2]])
    expect(page.locator("#firing")).to_contain_text(markup)
    assert page.locator("main img, main b").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") == 340
    overflowing = "cells => cells.filter(cell => cell.scrollWidth > cell.clientWidth).length"
    assert page.locator("td.number").evaluate_all(overflowing) == 0


def test_it_opens_on_highlights_and_each_leads_to_its_statistics(site, page):
    site.publish(SHOP)
    with site.turning(planted_sequences()):
        page.goto(site.url)
        first = page.locator("#highlights .highlight").first
        expect(first).to_contain_text("kettle→filter→mug")
        expect(first).to_be_in_viewport()
        first.get_by_role("link").click()
        dialog = page.get_by_role("dialog")
        expect(dialog).to_contain_text("60 times, among 60 users")
        expect(dialog).to_contain_text("Seen60By chance")
        expect(dialog.locator(".gaps .number strong")).to_have_text(["10 minutes", "2 hours"])


def test_the_box_counts_a_typed_pattern_under_the_limits_or_says_what_is_wrong(site, page):
    site.publish(SHOP)
    site.configure(max_gap=HOUR)
    with site.turning(planted_sequences()):
        page.goto(site.url)
        expect(page.locator("#limits")).to_contain_text("its steps are at most 1h apart")
        for typed, answer in [
            ("kettle -> filter", "60 times, among 60 users"),
            ("[filter][mug]", "No user in the window has done this"),
            ("/kettle → filter", "No user has “/kettle”"),
            ("[<b>", "can't read the pattern '[<b>'"),
        ]:
            page.get_by_role("textbox").fill("")
            page.get_by_role("textbox").press_sequentially(typed)
            page.keyboard.press("Enter")
            expect(page.get_by_role("dialog")).to_contain_text(answer)
            page.keyboard.press("Escape")
            expect(page.get_by_role("dialog")).to_be_hidden()


def test_the_export_has_all_that_the_search_found(site, page):
    site.publish(SHOP)
    page.goto(site.url + "#q=view&sort=users")
    with page.expect_download() as download:
        page.get_by_role("link", name="Export CSV").click()
    assert download.value.path().read_text("utf-8-sig").splitlines()[1:] == [
        "[view][cart],40,35,4",
        "[view],9000,30,20",
    ]


def test_a_standby_says_so_and_lists_its_tracked_patterns(site, page):
    site.publish(SHOP, tracked=[Pattern(parse_pattern(LOOP), 1, 1, 0)])
    site.turn(standby=True)
    page.goto(site.url)
    expect(page.get_by_role("status")).to_have_text("Standing by")
    page.get_by_role("region", name="Tracked patterns").get_by_role("link").click()
    expect(page.get_by_role("dialog")).to_contain_text("1 time, among 1 user")


def test_on_a_phone_many_alerts_leave_room_for_the_highlights(site, page):
    site.publish(SHOP)
    more = {"limits": {"max_gap": "1m"}, "gap_seconds": 12, "command": "rnpstream explain x"}
    alerts = [replace(report(f"[pay][fail {n}]", summary="Long. " * 60), **more) for n in range(9)]
    site.snapshot.alerting(Detection(firing=tuple(alerts)), dict)
    page.set_viewport_size({"width": 375, "height": 667})
    page.goto(site.url)
    expect(page.get_by_text("8 more firing")).to_be_in_viewport()
    expect(page.get_by_role("button", name="Count")).to_be_in_viewport(ratio=1)
    page.get_by_text("Related patterns").first.click()
    for text in "typically 12 seconds apart", "at most 1m apart", "rnpstream explain x":
        expect(page.get_by_text(text).first).to_be_visible()


def test_no_tile_cuts_off_its_text(site, page):
    site.publish(SHOP)
    site.snapshot.throughput = 123_456
    page.goto(site.url)
    expect(page.locator("#vitals")).to_contain_text("123,456 records/s")
    cut = "cells => cells.filter(cell => cell.scrollWidth > cell.clientWidth).length"
    for width in 340, 700, 1101, 1200:
        page.set_viewport_size({"width": width, "height": 800})
        assert page.locator("#vitals, #vitals :is(dd, dt)").evaluate_all(cut) == 0


def test_it_follows_the_systems_theme_until_told_otherwise(site, page):
    light, dark = "rgb(245, 246, 249)", "rgb(14, 17, 23)"
    page.goto(site.url)
    expect(page.locator("body")).to_have_css("background-color", light)
    page.emulate_media(color_scheme="dark")
    expect(page.locator("body")).to_have_css("background-color", dark)
    page.get_by_role("button", name="light and dark").click()
    page.reload()
    expect(page.locator("body")).to_have_css("background-color", light)


def test_signing_in_leads_to_the_page_that_was_asked_for(page):
    with open_site(loopback=False, token="open sesame") as site:
        site.publish(SHOP)
        page.goto(site.url + "#q=milk")
        expect(page.get_by_role("alert")).to_be_hidden()
        page.get_by_label("Token").fill("guess")
        page.keyboard.press("Enter")
        expect(page.get_by_role("alert")).to_have_text("That is not the token.")
        page.get_by_label("Token").fill("open sesame")
        page.keyboard.press("Enter")
        expect(names(page)).to_have_text(["milk+tea→tea"])
        assert "sesame" not in page.url
