"""Takes the manual's picture of the console, on the demonstration's array."""

import shutil
import tempfile
from pathlib import Path

from playwright.sync_api import expect, sync_playwright
from support import OFFLINE, ROOT, Service

from beamctl.controller import Client
from beamctl.controller._demo import demo_daemon, start_beam

with (
    tempfile.TemporaryDirectory() as folder,
    demo_daemon(drifting=True) as (server, _),
    Client(server.endpoint, operator="lab") as client,
    Service("console", "--connect", server.endpoint, log=Path(folder, "log")) as console,
    sync_playwright() as playwright,
):
    start_beam(client)
    client.call("table_add", name="scan", sweep_deg=[-20, 20, 20], sidelobe_db=-25)
    client.deploy(regions=[{"from_deg": -50, "to_deg": -40, "level_db": -30}], sidelobe_db=-24)
    client.call("measure")
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=OFFLINE)
    page = browser.new_page(viewport={"width": 1400, "height": 1205})
    page.goto(console.info["url"])
    page.wait_for_timeout(6000)  # for some probes to be drawn
    expect(page.locator("#validity")).to_contain_text("valid, margin", timeout=20_000)
    page.screenshot(path=ROOT / "docs" / "img" / "console.png")
