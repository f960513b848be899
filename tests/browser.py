"""Opening a page in Chromium."""

import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import sync_playwright

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
HOSTILE = "</script><script>window.injected = 1</script><img src=x onerror='window.injected = 1'> & co"
needs_a_browser = pytest.mark.skipif(BROWSER is None, reason="no Chromium on PATH")


@contextmanager
def browser():
    """Yields a tab. It must show no error, ask for nothing but files, and run none of a user's text."""
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=BROWSER).new_page()
        errors, requests = [], []
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        page.on("pageerror", errors.append)
        page.on("request", lambda request: requests.append(request.url))
        yield page
        assert page.evaluate("window.injected") is None
    assert errors == []
    assert all(address.startswith("file:") for address in requests)
