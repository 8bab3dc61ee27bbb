"""Opening a page in Chromium, as a phone and a printer would."""

import os
import shutil
from pathlib import Path

import pytest

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
needs_browser = pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")
_FAULTS = """() => ({
    wide: document.documentElement.scrollWidth > innerWidth,
    broken: [...document.images].filter(image => !image.naturalWidth).length,
    active: document.querySelectorAll("script, a, iframe, object, b, [onerror]").length,
})"""


def sound_page(file):
    """Its text and its count of pictures. With SCREENSHOTS=FOLDER, how it looked is kept there."""
    from playwright.sync_api import sync_playwright

    file = Path(file).resolve()
    requests = []
    folder = os.environ.get("SCREENSHOTS")
    with sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=CHROMIUM).new_page(offline=True)
        page.on("request", lambda request: requests.append(request.url))
        page.goto(file.as_uri())
        for width in (360, 1000):
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate(_FAULTS) == {"wide": False, "broken": 0, "active": 0}
            if folder:
                page.screenshot(path=f"{folder}/{file.stem}-{width}.png", full_page=True)
        printed = page.pdf(format="A4", path=folder and f"{folder}/{file.stem}.pdf")
        assert printed.startswith(b"%PDF")
        assert [url for url in requests if not url.startswith("data:")] == [file.as_uri()]
        return page.inner_text("body"), page.locator("img, .places").count()
