import os
import shutil

import pytest

_QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium")
    if chromium is None:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("chromium is not on PATH")
    from playwright.sync_api import sync_playwright

    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=chromium, args=_QUIET, chromium_sandbox=not is_root
        )


@pytest.fixture
def visit(browser, capsys):
    """Report on a folder and open the page. It must say and fetch nothing while the test lasts."""
    from tests.traced_runs import cli

    page, noise = browser.new_page(viewport={"width": 1200, "height": 900}), []
    page.set_default_timeout(10_000)
    page.on("console", lambda message: noise.append(message.text))
    page.on("pageerror", noise.append)
    page.on("request", lambda asked: asked.is_navigation_request() or noise.append(asked.url))

    def open_report(folder):
        status, _out, err = cli(capsys, "report", folder)
        assert status == 0, err
        page.goto((folder / "report.html").as_uri())
        return page

    yield open_report
    page.close()
    assert noise == []
