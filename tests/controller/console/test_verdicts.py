"""No verdict, refusal or lock on the page outlives its evidence."""

import re
import signal
import threading
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect
from support import LINE, LOOPBACK, STEPS, Daemon, Service, driver_of, wait_until

from beamctl.controller import Client, Controller, Server
from beamctl.controller._client.keys import KeyFolder
from beamctl.controller._loop.table import BeamTable

TOML = LINE + STEPS + "[uncertainty]\ngain_db = 0.1\nphase_deg = 1\n"
VALID = re.compile("^valid, margin")
LOST_WITHIN_MS = 6000
"""A status lasts 3 s. The rest is for a busy machine."""


def expect_no_verdict(page):
    expect(page.locator("#validity")).to_contain_text("the daemon is lost", timeout=LOST_WITHIN_MS)
    expect(page.locator("#state")).to_have_text("daemon lost")
    assert not re.search("mask met|valid, margin|every point is within", page.inner_text("body"))
    assert page.locator(".good:visible").count() == 0
    for button in ("#deploy", "#rollback", "#calibrate", "#find"):
        expect(page.locator(button)).to_be_disabled()


def slowed(monkeypatch, owner, name):
    """Makes a method report progress until it is cancelled, or the event that this gives is set."""
    may_end = threading.Event()
    method = getattr(owner, name)

    def slow(self, *arguments, **keys):
        caller = arguments[-1]
        wait_until(lambda: caller.progress("searching", 0.25) or may_end.is_set(), 60)
        return method(self, *arguments, **keys)

    monkeypatch.setattr(owner, name, slow)
    return may_end


def test_a_daemon_that_hangs_is_killed_and_restarts(page, serve_console, screenshot, tmp_path):
    with Daemon(tmp_path, TOML) as daemon:
        daemon.client.calibrate()
        daemon.client.deploy(steer_deg=10)
        page.goto(serve_console(Client(daemon.endpoint)))
        page.click("#measure")
        expect(page.locator("#message")).to_contain_text("every point is within")
        page.fill("#steer", "20")
        expect(page.locator("#verdict")).to_contain_text("mask met")
        daemon.process.send_signal(signal.SIGSTOP)
        expect_no_verdict(page)
        screenshot("lost")
        daemon.process.send_signal(signal.SIGCONT)
        expect(page.locator("#validity")).to_have_text(VALID)
    expect_no_verdict(page)
    with Daemon(tmp_path, TOML, "--bind", daemon.endpoint) as daemon:
        daemon.client.deploy(steer_deg=-30)
        expect(page.locator("#figures")).to_contain_text("-30°, mask")
        expect(page.locator("#outcome")).to_be_hidden()
        expect(page.locator("#verdict")).to_contain_text("mask met")
        expect(page.locator("#steer")).to_have_value("20")


@pytest.mark.soak
def test_a_restart_with_a_long_table_shows_the_new_beam_at_once(page, serve_console, tmp_path):
    with Daemon(tmp_path, TOML) as daemon:
        daemon.client.call("table_add", name="scan", sweep_deg=[-45, 45, 1])
        daemon.client.deploy(name="scan+10")
        page.goto(serve_console(Client(daemon.endpoint)))
        expect(page.locator("#table")).to_contain_text("Deployed")
    with Daemon(tmp_path, TOML, "--bind", daemon.endpoint) as daemon:
        daemon.client.deploy(name="scan-30")
        expect(page.locator("#figures")).to_contain_text("scan-30", timeout=LOST_WITHIN_MS)
        expect(page.locator("#table tr", has_text="Deployed")).to_contain_text("scan-30")


def test_a_suspended_console_shows_no_verdict(page, lab, tmp_path):
    made = lab()
    made.other.deploy()
    with Service("console", "--connect", made.server.endpoint, log=tmp_path / "log") as console:
        page.goto(console.info["url"])
        expect(page.locator("#validity")).to_have_text(VALID)
        console.process.send_signal(signal.SIGSTOP)
        made.server.stop()
        expect_no_verdict(page)


@pytest.mark.soak
def test_a_console_that_restarts_asks_for_a_reload(page, lab, tmp_path):
    made = lab()
    made.other.deploy()
    command = ("console", "--connect", made.server.endpoint)
    with Service(*command, log=tmp_path / "log") as console:
        page.goto(console.info["url"])
        expect(page.locator("#validity")).to_have_text(VALID)
    expect_no_verdict(page)
    with Service(*command, "--port", urlsplit(page.url).port, log=tmp_path / "log"):
        expect(page.locator("#banner")).to_contain_text("reload it")
        page.reload()
        expect(page.locator("#validity")).to_have_text(VALID)


@pytest.mark.soak
def test_a_daemon_that_dies_in_an_action_leaves_its_outcome_unknown(page, serve_console, tmp_path):
    with Daemon(tmp_path, TOML) as daemon:
        daemon.client.deploy()
        page.goto(serve_console(Client(daemon.endpoint)))
        page.select_option("#method", "slide")
        page.click("#calibrate")
        expect(page.locator("#work")).to_contain_text("slide the source")
    expect(page.locator("#message")).to_contain_text("the outcome is unknown")
    expect(page.locator("#work")).to_be_hidden()
    page.reload()
    expect_no_verdict(page)
    assert "nothing is deployed" not in page.inner_text("body")
    with Daemon(tmp_path, TOML, "--bind", daemon.endpoint):
        expect(page.locator("#calibrate")).to_be_enabled()
        expect(page.locator("#outcome")).to_be_hidden()


@pytest.mark.soak
def test_a_status_that_was_held_up_is_no_evidence(page, lab, hold):
    made = lab()
    made.other.deploy()
    page.goto(made.url)
    expect(page.locator("#validity")).to_have_text(VALID)
    with hold("status") as waiting:
        expect_no_verdict(page)
        late = waiting.pop()
        reply = late.fetch()
        page.wait_for_timeout(1000)
        with page.expect_request("**/api/status"):
            late.fulfill(response=reply)
        assert "lost" in page.inner_text("#validity")


@pytest.mark.soak
def test_a_slow_table_holds_up_no_verdict(page, lab, monkeypatch, screenshot):
    made = lab()
    made.other.call("table_add", name="east", steer_deg=30)
    made.other.deploy(steer_deg=10)
    page.goto(made.url)
    expect(page.locator("#table")).to_contain_text("east")
    may_end = slowed(monkeypatch, BeamTable, "listed")
    expect(page.locator("#table-progress")).to_contain_text("25 %")
    made.other.calibrate()
    made.other.deploy(steer_deg=-40)
    expect(page.locator("#figures")).to_contain_text("-40°, mask", timeout=LOST_WITHIN_MS)
    expect(page.locator("#steer")).to_have_value("-40")
    expect(page.locator("#showing")).to_contain_text("out of date")
    expect(page.locator("#table")).to_contain_text("not known")
    screenshot("slow table")
    may_end.set()
    expect(page.locator("#showing")).to_have_text("deployment 3")
    expect(page.locator("#table")).not_to_contain_text("not known")


def test_a_measurement_speaks_only_of_its_beam_and_while_that_is_valid(page, lab, hold, screenshot):
    made = lab()
    made.other.calibrate()
    made.other.call("table_add", name="east", steer_deg=30)
    made.other.deploy(steer_deg=10)
    page.goto(made.url)
    message = page.locator("#message")
    page.click("#measure")
    expect(message).to_contain_text("every point is within")
    made.other.deploy(steer_deg=-10)
    expect(message).to_be_hidden()

    with hold("measure") as waiting:
        page.click("#measure")
        expect(page.locator("#work")).to_contain_text("Measuring")
        late = waiting.pop()
        reply = late.fetch()
        made.other.deploy(steer_deg=20)
        late.fulfill(response=reply)
        expect(message).to_contain_text("may not be of the beam that is deployed")

    page.click("#probe")
    expect(message).to_contain_text("of its bound")
    page.fill("#steer", "5")
    expect(page.locator("#verdict")).to_contain_text("mask met")
    driver_of(made.controller).truth.disturb(5, 1j**0.5)
    made.other.call("probe")
    expect(page.locator("#banner")).to_contain_text("stale: the array has drifted")
    expect(message).to_be_hidden()
    expect(page.locator("#verdict")).to_contain_text("the calibration is stale")
    expect(page.locator("#table")).to_contain_text("stale")
    assert page.locator(".good:visible").count() == 0
    screenshot("stale")


def test_a_slow_preview_shows_no_old_verdict_and_can_be_cancelled(page, lab, monkeypatch, screenshot):
    made = lab()
    page.goto(made.url)
    verdict = page.locator("#verdict")
    expect(verdict).to_contain_text("mask met")
    may_end = slowed(monkeypatch, Controller, "preview")
    page.fill("#level", "-70")
    assert verdict.inner_text() == "Preview: working…"
    assert page.is_disabled("#deploy")
    assert "out of date" in page.inner_text("#showing")
    expect(page.locator("#work")).to_contain_text("Previewing: searching")
    screenshot("slow preview", full_page=False)
    page.locator("#work").get_by_text("Cancel").click()
    expect(verdict).to_contain_text("cancelled")

    page.fill("#level", "-22")
    expect(page.locator("#work")).to_be_visible()
    [first] = [job["job"] for job in made.other.status()["jobs"] if job["command"] == "preview"]
    with page.expect_request("**/api/preview"):
        page.fill("#level", "-23")
    assert made.other.call("job", job=first)["state"] == "cancelled"
    may_end.set()
    expect(verdict).to_contain_text("mask met, sidelobes -23.")


def test_a_lock_bars_every_change_and_leaves_nothing_behind(page, lab, hold, screenshot):
    made = lab()
    made.other.call("table_add", name="east", steer_deg=30)
    made.other.deploy()
    made.other.deploy(steer_deg=5)
    page.goto(made.url)
    page.fill("#steer", "20")
    expect(page.locator("#table")).to_contain_text("east")
    with hold("deploy"):
        page.click("#deploy")
        made.other.call("lock", note="<i>mine")
    expect(page.locator("#message")).to_contain_text("holds the lock")
    expect(page.locator("#lock")).to_contain_text("locked by other (<i>mine)")
    changes = "#deploy, #rollback, #keep, #calibrate, #tune, #measure, #refine, #find, #null, #table button"
    assert not any(button.is_enabled() for button in page.locator(changes).all())
    expect(page.locator("#exports button").first).to_be_enabled()
    screenshot("locked", full_page=False)
    made.other.call("unlock")
    expect(page.locator("#deploy")).to_be_enabled()
    assert "lock" not in page.inner_text("body")

    with Client(made.server.endpoint, operator="<b>lab</b>") as own:
        own.call("lock")
        expect(page.locator("#lock")).to_have_text("locked by you")
        expect(page.locator("#deploy")).to_be_enabled()
        own.call("lend")
    expect(page.locator("#banner")).to_contain_text("Nothing is certified")
    expect(page.locator("#deploy")).to_be_disabled()


@pytest.mark.soak
def test_a_key_that_only_reads_can_preview_and_change_nothing(page, start, cleanup, serve_console, tmp_path):
    KeyFolder(tmp_path / "keys").add("guest", "read", tmp_path / "guest.key")
    server = cleanup.enter_context(Server(start(TOML), LOOPBACK, keys=tmp_path / "keys"))
    page.goto(serve_console(Client(server.endpoint, key=tmp_path / "guest.key")))
    expect(page.locator("#verdict")).to_contain_text("mask met")
    expect(page.locator("#barred")).to_contain_text("read-only")
    expect(page.locator("#deploy")).to_be_disabled()
