"""Opening a page in Chromium, as a phone and a printer would."""

import os
import shutil
from pathlib import Path
from typing import NamedTuple

import pytest

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
needs_browser = pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")
# In pixels: a phone, and a desktop.
_WIDTHS = 360, 1000
# Our templates have none of the "active" elements, so any would come from a user's text.
_FAULTS = """() => ({
    wide: document.documentElement.scrollWidth > innerWidth,
    broken: [...document.images].filter(image => !image.naturalWidth).length,
    active: document.querySelectorAll("script, a, iframe, object, b, [onerror]").length,
})"""


class RenderedPage(NamedTuple):
    text: str
    pictures: int


def checked_page(file):
    """Check that a page fits, prints and requests nothing, and return what it shows.

    With SCREENSHOTS=FOLDER, how it looked is kept there.
    """
    from playwright.sync_api import sync_playwright

    file = Path(file).resolve()
    requests = []
    folder = os.environ.get("SCREENSHOTS")
    with sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=CHROMIUM).new_page(offline=True)
        page.on("request", lambda request: requests.append(request.url))
        page.goto(file.as_uri())
        for width in _WIDTHS:
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate(_FAULTS) == {"wide": False, "broken": 0, "active": 0}
            if folder:
                page.screenshot(path=f"{folder}/{file.stem}-{width}.png", full_page=True)
        printed = page.pdf(format="A4", path=f"{folder}/{file.stem}.pdf" if folder else None)
        assert printed.startswith(b"%PDF")
        assert [url for url in requests if not url.startswith("data:")] == [file.as_uri()]
        return RenderedPage(page.inner_text("body"), page.locator("img, .places").count())
