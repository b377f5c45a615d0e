"""The report in a real browser."""

import os
import shutil

import pytest
from playwright.sync_api import sync_playwright

from tests.report.studies import HOSTILE

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="there is no Chromium on PATH")


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=["--no-sandbox"] * (os.geteuid() == 0))


@pytest.mark.parametrize(("width", "media"), [(1280, "screen"), (360, "screen"), (672, "print")])
def test_the_page_stands_alone_and_fits(browser, release, tmp_path, width, media):
    alone = shutil.copy(release / "report.html", tmp_path)
    page, requests, complaints = browser.new_page(viewport={"width": width, "height": 800}), [], []
    page.on("request", lambda request: requests.append(request.url))
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda complaint: complaints.append(str(complaint)))
    page.emulate_media(media=media)
    page.goto(f"file://{alone}")
    page.evaluate("document.querySelectorAll('details').forEach(details => details.open = true)")

    assert [url for url in requests if not url.startswith("data:")] == [page.url]
    assert complaints == []
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    widths = page.evaluate("[...document.images].map(image => image.naturalWidth && image.width)")
    assert len(widths) == len(list(release.glob("figures/*.svg")))
    assert min(widths) >= 300
    assert page.title() == page.inner_text("h1") == HOSTILE
    assert page.locator("script").count() == 0
    assert page.locator("td", has_text=HOSTILE).count() > 0
    assert page.evaluate("[...document.querySelectorAll('a[href^=\"#\"]')].every(a => document.querySelector(a.hash))")
