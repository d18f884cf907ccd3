"""A person at Airflow in a real browser, whose clicks are counted."""

import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

LOADED = "() => document.readyState === 'complete' || new Promise((done) => addEventListener('load', () => done()))"
# Chromium drops a click on a page that it has not yet drawn.
PAINTED = "() => new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))"
expect.set_options(timeout=90_000)


class Desk:
    """Choosing a field or a file counts as a click too."""

    def __init__(self, browser, user):
        self.page, self.address, self.troubles = (
            browser.new_page(viewport={"width": 1280, "height": 800}),
            user.address,
            [],
        )
        self.page.set_default_timeout(180_000)
        self.page.on("dialog", self.troubles.append)
        self.page.route(lambda url: not url.startswith(user.address), lambda r: (self.troubles.append(r), r.abort()))
        self.page.goto(user.address)
        self.page.fill("input[name=username]", user.user)
        self.page.fill("input[name=password]", user.password)
        self.page.click("button[type=submit]")
        self.page.get_by_role("link", name="Indexes").first.click()
        self.frame, self.clicks = self.page.frame_locator("iframe"), 0

    def start(self):
        """From the Indexes page."""
        self.page.goto(f"{self.address}/plugin/indexes")
        self.sees("Needs attention")
        self.clicks = 0
        return self

    def visit(self, path):
        """One of the pages, inside Airflow's frame."""
        self.page.goto(f"{self.address}/plugin/indexes")
        self.sees("Needs attention")
        self.page.locator("iframe").element_handle().content_frame().goto(f"{self.address}/indexes/{path}")
        return self.once_drawn()

    def once_drawn(self):
        self.page.bring_to_front()
        self.frame.locator("main").first.evaluate(PAINTED)
        return self

    def item(self, code, words):
        return self.frame.locator(".item").filter(has_text=words).filter(has=self.frame.get_by_role("link", name=code))

    def click(self, words, within=None):
        self.clicks += 1
        (within or self.frame).get_by_text(words, exact=True).locator("visible=true").first.click()

    def type(self, label, text):
        self.clicks += 1
        self.frame.get_by_label(label).locator("visible=true").first.fill(text)

    def choose(self, path):
        self.clicks += 1
        self.frame.locator("input[type=file]").set_input_files(path)

    def sees(self, words):
        expect(self.frame.locator("main")).to_contain_text(words, timeout=180_000)
        # A page shows its words before its scripts have run.
        self.frame.locator("main").evaluate(LOADED)


@contextmanager
def desks(*users):
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not installed")
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=chromium) as browser:
        opened = [Desk(browser, user) for user in users]
        yield opened
        assert [desk.troubles for desk in opened] == [[]] * len(users)
