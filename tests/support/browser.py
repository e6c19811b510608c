"""Fixtures that drive Chromium, for the dashboard and the report."""

import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.parts import missing

QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
# The page asks once a second, and the tests would spend most of their time waiting for that.
HURRY = "{ const real = setTimeout; window.setTimeout = (call, ms) => real(call, ms / 5) }"


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        missing("chromium is not on PATH")
    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET)


@pytest.fixture
def page(browser):
    """A page that fails the test on a script error, a policy violation or a foreign request."""
    faults = []

    def logged(message):
        # Some tests stop the server or are refused by it, which the browser logs as an error.
        if message.type == "error" and not message.text.startswith("Failed to load resource"):
            faults.append(message.text)

    def requested(request):
        if not request.url.startswith(("http://127.0.0.1:", "file:")):
            faults.append(request.url)

    with browser.new_context(viewport={"width": 1280, "height": 800}) as context:
        context.add_init_script(HURRY)
        page = context.new_page()
        page.on("pageerror", faults.append)
        page.on("console", logged)
        page.on("request", requested)
        yield page
    assert not faults
