"""Headless Chromium for tests and benchmarks, and ways to see what a page has drawn."""

import shutil
from contextlib import contextmanager
from urllib.parse import urlsplit

from playwright.sync_api import sync_playwright

CHROMIUM = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
]
_PATIENCE_MS = 90_000


@contextmanager
def chromium():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET)
        yield browser
        browser.close()


class Tab:
    """A page, with a record of its complaints and of the hosts that it asked for."""

    def __init__(self, browser, address, width=1440, height=900):
        self.page = browser.new_page(viewport={"width": width, "height": height})
        self.page.set_default_timeout(_PATIENCE_MS)
        self.complaints, self.hosts = [], set()
        self.page.on("console", self._note_message)
        self.page.on("pageerror", lambda error: self.complaints.append(error.stack))
        self.page.on("request", lambda request: self.hosts.add(urlsplit(request.url).hostname))
        self.page.goto(address)

    def columns(self, kind, source, *names):
        """The values that the first plot of a kind holds now; none before it is drawn."""
        return self.page.evaluate(
            """([kind, source, names]) => {
                const plot = document.querySelector(`[data-kind="${kind}"]`)?.plot;
                const data = plot?.document.get_model_by_name(source);
                return names.map((name) => [...(data?.get(name) ?? [])]);
            }""",
            [kind, source, names],
        )

    def column(self, kind, source, name):
        return self.columns(kind, source, name)[0]

    def shows(self, selector, text):
        """Wait until an element with that text is visible."""
        self.page.locator(selector, has_text=text).first.wait_for()

    def _note_message(self, message):
        if message.type in ("error", "warning"):
            self.complaints.append(message.text)
