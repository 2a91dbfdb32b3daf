"""Chromium, driven by Playwright, on pages that the tests serve themselves."""

from contextlib import contextmanager
from urllib.parse import parse_qs, urlencode, urlsplit

import pytest

from tests.support.programs import require_program

# Without these flags, Chromium contacts its vendor's servers at every start.
_OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
_TIMEOUT_MS = 60_000  # Only a failing test waits this long, so it allows for a busy machine.

_PAGE = pytest.StashKey()


@contextmanager
def chromium():
    from playwright.sync_api import expect, sync_playwright

    found = require_program("chromium", "chromium-browser", "google-chrome", "chrome")
    expect.set_options(timeout=_TIMEOUT_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=found, args=_OFFLINE)


def visit(page, client, **parameters):
    """Open the dashboard of the service that `client` talks to."""
    page.goto(str(client.base_url.join(f"/?{urlencode(parameters, doseq=True)}")))


def parameters_of(page):
    return parse_qs(urlsplit(page.url).query)


# Not for the session: while Playwright runs, no other test could start an event loop.
@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_teardown(item):
    """A page goes on making requests, so it is closed before any fixture stops its server."""
    if opened := item.stash.get(_PAGE, None):
        opened.close()


@pytest.fixture
def page(browser, request):
    """A fresh page. The test fails on a console error, a dialog or a request to another host.

    A test that makes requests fail on purpose sets `page.requests_may_fail`.
    """
    context = browser.new_context(viewport={"width": 1440, "height": 1000})
    context.set_default_timeout(_TIMEOUT_MS)
    opened = request.node.stash[_PAGE] = context.new_page()
    opened.requests_may_fail = False
    errors = []

    def logged(message):
        expected = opened.requests_may_fail and "Failed to load resource" in message.text
        if message.type == "error" and not expected:
            errors.append(message.text)

    def requested(request):
        if urlsplit(request.url).hostname not in (None, "127.0.0.1"):
            errors.append(f"a request to {request.url}")

    opened.on("console", logged)
    opened.on("request", requested)
    opened.on("pageerror", lambda error: errors.append(error.stack or error.message))
    opened.on("dialog", lambda dialog: (errors.append("a dialog opened"), dialog.dismiss()))
    yield opened
    context.close()
    assert not errors
