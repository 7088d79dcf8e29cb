"""What a person does in a browser."""

from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

PHONE, DESK = 360, 1280


def press(within, name):
    within.get_by_role("button", name=name, exact=True).click()


def follow(page, name):
    page.get_by_role("link", name=name, exact=True).first.click()


def fill(within, values):
    for label, value in values.items():
        within.get_by_label(label, exact=True).fill(value)


def stat(page, label):
    return page.locator(".stat", has=page.get_by_text(label, exact=True)).locator("dd")


def wait_a_minute(page):
    """On the page's own clock, which is enough for it to refresh."""
    page.clock.fast_forward(60_000)


def downloaded(page, name):
    with page.expect_download() as download:
        follow(page, name)
    return download.value.path().read_bytes()


def fits(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def check(page):
    """Axe finds nothing wrong with the page, and it fits a phone as well as a desk."""
    found = Axe().run(page).response["violations"]
    assert [(each["id"], each["nodes"][0]["html"]) for each in found] == [], page.url
    for width in sorted((PHONE, DESK), key=page.viewport_size["width"].__eq__):
        page.set_viewport_size({"width": width, "height": 800})
        assert fits(page), (page.url, width)


def saved(page, button):
    press(page, button)
    expect(page.get_by_role("status")).to_have_text("Saved.")
