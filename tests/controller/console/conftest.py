import contextlib
import os
import shutil
import threading
import tomllib
from dataclasses import replace
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect, sync_playwright
from support import LINE, LOOPBACK, OFFLINE, STEPS

from beamctl.controller import Client, Config, Server
from beamctl.controller._console import Console

CHROMIUM = shutil.which("chromium")
STATED = "[uncertainty]\ngain_db = 0.1\nphase_deg = 1\n"


@pytest.fixture(scope="module")
def browser():
    if not CHROMIUM and not os.environ.get("CI"):
        pytest.skip("run: sudo apt-get install chromium")
    expect.set_options(timeout=30_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=OFFLINE)


@pytest.fixture
def page(browser):
    """No script may fail, and nothing may be fetched from elsewhere."""
    problems = []
    requests = []

    def note(message):
        # The browser logs each request that a dead or restarted console fails.
        if message.type == "error" and "/api/" not in message.location["url"]:
            problems.append(message.text)

    page = browser.new_page(viewport={"width": 1400, "height": 1000})
    page.on("pageerror", lambda error: problems.append(error))
    page.on("console", note)
    page.on("request", lambda request: requests.append(request.url))
    yield page
    page.close()
    assert not problems
    assert all(request.startswith(("http://127.0.0.1:", "data:", "blob:")) for request in requests)


@pytest.fixture
def screenshot(page):
    """Saves the page, if SCREENSHOTS names a folder."""

    def save(name, full_page=True):
        if folder := os.environ.get("SCREENSHOTS"):
            if full_page:
                page.evaluate("scrollTo(0, 0)")
            page.wait_for_timeout(600)
            page.screenshot(path=f"{folder}/{name}.png", full_page=full_page)

    return save


@pytest.fixture
def cleanup(start):
    """What is entered here ends before the controllers do."""
    with contextlib.ExitStack() as stack:
        yield stack


@pytest.fixture
def serve_console(cleanup):
    """Serves a console in this process, and gives its address."""

    def serve(client):
        console = Console(client)
        thread = threading.Thread(target=console.serve, daemon=True)
        thread.start()
        cleanup.callback(thread.join, 20)
        cleanup.callback(console.stop)
        return console.url

    return serve


@pytest.fixture
def lab(start, cleanup, serve_console):
    """Makes a simulated array with its daemon, its console at `url`, and an `other` operator's client."""

    def make(toml="", array=LINE, stated=STATED, has_turntable=True):
        toml = array + STEPS + stated + toml
        bench = None
        if not has_turntable:
            bench = replace(Config.from_dict(tomllib.loads(toml)).bench(None), positioner=None)
        controller = start(toml, driver=bench)
        server = cleanup.enter_context(Server(controller, LOOPBACK))
        other = cleanup.enter_context(Client(server.endpoint, operator="other", timeout_s=20))
        url = serve_console(Client(server.endpoint, operator="<b>lab</b>", timeout_s=20))
        return SimpleNamespace(controller=controller, server=server, other=other, url=url)

    return make


@pytest.fixture
def hold(page):
    """Keeps the page's requests for a command waiting, within a `with` block. Gives the list of them."""

    @contextlib.contextmanager
    def held(command):
        waiting = []
        is_holding = True
        page.route(
            f"**/api/{command}", lambda route: waiting.append(route) if is_holding else route.fallback()
        )
        yield waiting
        is_holding = False
        for route in waiting:
            route.fallback()

    return held


@pytest.fixture
def deploy(page):
    """Deploys the form's beam, and waits until the page shows it under that number."""

    def press(number):
        page.click("#deploy")
        expect(page.locator("#showing")).to_contain_text(f"deployment {number}")
        expect(page.locator("#verdict")).to_contain_text("Change a value")
        expect(page.locator("#pattern")).not_to_contain_class("outdated")

    return press


@pytest.fixture
def chart(page):
    """Evaluates JavaScript on a chart, which it calls `node`."""
    return lambda expression, name="pattern": page.evaluate(
        f"(node => {expression})(document.getElementById('{name}'))"
    )
