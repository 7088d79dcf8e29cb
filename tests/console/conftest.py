import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

PATIENCE_MS = 30_000


@pytest.fixture(scope="module")
def chromium():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    with sync_playwright() as playwright:
        path = path or shutil.which(playwright.chromium.executable_path)
        if path is None:
            if os.environ.get("REQUIRE_CHROMIUM"):
                pytest.fail("REQUIRE_CHROMIUM is set, but chromium was not found")
            pytest.skip("needs Chromium: install it, or run `uv run playwright install chromium`")
        expect.set_options(timeout=PATIENCE_MS)
        # Whatever a page or the browser itself may try, no name but loopback's resolves.
        rules = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
        browser = playwright.chromium.launch(executable_path=path, args=[rules])
        yield browser
        browser.close()


@pytest.fixture
def browse(chromium):
    """Opens the console of an `Api` and signs in with its key.

    The test then fails on a script error, a breach of the content security policy, a dialog that
    is not a question, or a call to any other origin than the service's and those in `also`.
    """
    troubles, contexts = [], []

    def answer(dialog):
        if dialog.type != "confirm":
            troubles.append(f"a dialog: {dialog.message}")
        dialog.accept()

    def note(message):
        # A form that is refused comes back with its 4xx, which Chromium logs.
        refused = "status of 4" in message.text and "status of 404" not in message.text
        if message.type == "error" and not refused:
            troubles.append(message.text)

    def open_console(api, width=1280, also=(), **options):
        url = str(api.http.base_url).rstrip("/")
        own = (f"{url}/", "data:", *also)
        context = chromium.new_context(
            base_url=url, viewport={"width": width, "height": 800}, **options
        )
        contexts.append(context)
        context.set_default_timeout(PATIENCE_MS)
        context.on("request", lambda call: call.url.startswith(own) or troubles.append(call.url))
        page = context.new_page()
        page.on("pageerror", lambda error: troubles.append(error.stack))
        page.on("console", note)
        page.on("dialog", answer)
        page.clock.install()
        page.goto(f"{url}/")
        page.get_by_label("Your key").fill(api.key)
        page.keyboard.press("Enter")
        page.wait_for_url(lambda at: "/console/" in at)
        return page

    yield open_console
    for context in contexts:
        context.close()
    assert troubles == []
