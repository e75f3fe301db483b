"""/docs in a real browser that can reach nothing but the service."""

import json

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.programs import require_program

KEY = "key-for-the-page"


@pytest.fixture
def page():
    chromium = require_program("chromium", "chromium-browser", "google-chrome")
    offline = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium, args=[offline, "--disable-quic"])
        page = browser.new_page()
        page.set_default_timeout(60_000)
        yield page
        browser.close()


def test_the_page_runs_the_example_with_no_internet(page, start_service, tmp_path):
    service = start_service(env={"ONEBIT_API_KEY": KEY})
    fetched, faults = [], []
    page.on("request", lambda request: fetched.append(request.url))
    page.on("pageerror", lambda error: faults.append(error))
    page.on("response", lambda response: response.status < 400 or faults.append(response.url))

    page.goto(service.url)
    page.get_by_role("button", name="Authorize", exact=True).click()
    page.locator(".modal-ux input").fill(KEY)
    page.locator(".modal-ux button.authorize").click()
    page.locator(".modal-ux button.btn-done").click()
    page.get_by_text("/v1/precode", exact=True).first.click()
    page.get_by_role("button", name="Try it out").click()
    page.get_by_role("button", name="Execute").click()
    shown = page.locator(".live-responses-table .highlight-code pre").inner_text()
    page.screenshot(path=tmp_path / "docs.png", full_page=True)

    assert json.loads(shown)["margin"] > 0
    expect(page.locator(".errors-wrapper")).to_have_count(0)
    assert not faults
    assert not [url for url in fetched if not url.startswith((service.url, "data:", "blob:"))]
