import http.client
import os
import re
import shutil
import time
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect, sync_playwright
from support import LINE, LOOPBACK, OFFLINE, STEPS, Service, driver_of

from beamctl.controller import Server

STATED = "[uncertainty]\ngain_db = 0.1\nphase_deg = 1\n"
CHROMIUM = shutil.which("chromium")


needs_chromium = pytest.mark.skipif(
    not CHROMIUM and not os.environ.get("CI"), reason="run: sudo apt-get install chromium"
)


@pytest.fixture
def console(start, tmp_path, request):
    controller = start(getattr(request, "param", LINE + STEPS + "[monitor]\ninterval_s = 0.3\nprobe = true"))
    with (
        Server(controller, LOOPBACK) as server,
        Service(
            "console", "--connect", server.endpoint, "--operator", "<b>lab</b>", log=tmp_path / "log"
        ) as page,
    ):
        yield controller, server, page.info["url"]


@pytest.fixture
def page(console):
    """The console in a browser. No script may fail, and nothing may be fetched from elsewhere."""
    expect.set_options(timeout=30_000)
    with sync_playwright() as playwright:
        browser, problems, requests = (
            playwright.chromium.launch(executable_path=CHROMIUM, args=OFFLINE),
            [],
            [],
        )
        page = browser.new_page(viewport={"width": 1400, "height": 1000})
        page.on("pageerror", lambda error: problems.append(error))
        page.on("console", lambda message: message.type == "error" and problems.append(message.text))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(console[2])
        yield page
    assert not problems and all(request.startswith((console[2], "data:", "blob:")) for request in requests)


def chart(page, expression, name="pattern"):
    return page.evaluate(f"(node => {expression})(document.getElementById('{name}'))")


def view(page, name):
    page.locator("#views").get_by_text(name, exact=True).click()
    if folder := os.environ.get("SCREENSHOTS"):
        page.screenshot(path=f"{folder}/{time.monotonic():.0f} {name}.png", full_page=True)


def deploy(page, number):
    expect(page.locator("#showing")).to_have_text("preview, not deployed")
    page.click("#deploy")
    expect(page.locator("#showing")).to_have_text(f"deployment {number}")
    expect(page.locator("#verdict")).to_contain_text("Change a value")


@needs_chromium
def test_an_operator_steers_deploys_rolls_back_and_sees_drift(console, page):
    controller, server, _ = console
    page.click("#calibrate")
    expect(page.locator("#message")).to_have_text("Calibrated.")
    expect(page.locator("#array")).to_contain_text("2.1 GHz")
    page.fill("#level", "-70")
    expect(page.locator("#verdict")).to_contain_text("can be reached")
    expect(page.locator("#deploy")).to_be_disabled()
    page.click("#accept")
    expect(page.locator("#verdict")).to_contain_text("mask met")
    assert -45 < float(page.input_value("#level")) < -30
    page.fill("#level", "-24")
    for number, steer in enumerate(("20", "-15"), 1):
        page.fill("#steer", steer)
        page.click("#add-notch") if number == 2 else None
        deploy(page, number)
    assert controller.status()["deployment"]["certificate"]["regions"][0]["level_db"] == -27
    page.click("#rollback")
    expect(page.locator("#steer")).to_have_value("20")
    expect(page.locator("#history")).to_contain_text("<b>lab</b>")
    expect(page.locator("#certificate")).to_contain_text("valid, margin")
    driver_of(controller).truth.disturb(5, 1j**0.2)
    expect(page.locator("#banner")).to_contain_text(re.compile(r"stale: the array has drifted to \d\."))
    driver_of(controller).truth.disturb(5, 1j**0.5)
    expect(page.locator("#banner")).to_contain_text(re.compile(r"drifted to \d\d\."))
    page.set_viewport_size({"width": 380, "height": 800})
    page.wait_for_function("() => document.documentElement.scrollWidth <= 380")
    server.stop()
    expect(page.locator("#state")).to_have_text("daemon lost")
    page.reload()
    expect(page.locator("#certificate")).to_contain_text("not valid: the daemon is lost")
    assert "nothing is deployed" not in page.inner_text("body")


@needs_chromium
@pytest.mark.parametrize("console", [LINE + STEPS + STATED], indirect=True, ids=["line"])
def test_new_kinds_of_beam_are_held_kept_measured_and_exported(console, page, cli, tmp_path):
    controller = console[0]
    page.click("#calibrate")
    expect(page.locator("#message")).to_have_text("Calibrated.")
    # The first view fills the form, over anything that was chosen before it came.
    expect(page.locator("#showing")).to_have_text("preview, not deployed")
    page.select_option("#kind", "difference azimuth")
    deploy(page, 1)
    expect(page.locator("#certificate")).to_contain_text("it moves by")
    page.click("#hold")
    page.select_option("#kind", "cover")
    page.fill("#name", "<i>wide")
    page.click("#keep")
    expect(page.locator("#table")).to_contain_text("<i>wide")
    page.locator("#table").get_by_text("Deploy").click()
    expect(page.locator("#certificate")).to_contain_text("-10° to 10°")
    page.click("#measure")
    expect(page.locator("#message")).to_contain_text("every point is within the certificate")
    page.wait_for_function("() => document.getElementById('pattern').data.at(-1).name == 'measured'")
    view(page, "Angle")
    assert chart(page, "node.data[0].name") == "null at 0°, mask -20 dB"
    view(page, "Polar")
    assert set(chart(page, "node.data.map(trace => trace.type)")) == {"scatterpolar"}
    view(page, "sin θ")
    assert chart(page, "node.data[0].x.at(-1)") == 1
    page.click("#probe")
    expect(page.locator("#message")).to_contain_text("of its bound")
    for label in ("Beam", "Report"):
        with page.expect_download() as coming:
            page.click(f"#exports button >> text={label}")
        assert cli("check", coming.value.path()).out["codes"] == controller.status()["deployment"]["codes"]

    controller.deploy(weights=[[1, 0]] * 16, steer_deg=10, allow_unmet=True)
    expect(page.locator("#certificate")).to_contain_text("own weights")
    page.wait_for_function("() => document.getElementById('pattern').layout.yaxis.range[1] > 13")


@needs_chromium
@pytest.mark.parametrize(
    "console",
    [LINE.replace("16", "[8, 6]") + "failed = [3]\n" + STEPS + STATED],
    indirect=True,
    ids=["plane"],
)
def test_a_planar_array_has_square_maps_cuts_and_a_map_of_its_elements(page):
    expect(page.locator("#verdict")).to_contain_text("Preview")
    page.fill("#level", "-16")
    page.fill("#elevation", "20")
    page.fill("#steer", "30")
    deploy(page, 1)
    for card in ("#certificate", "#history"):
        expect(page.locator(card)).to_contain_text("azimuth 30°, elevation 20°")
    peak = "(t => { const top = Math.max(...t.z.flat().filter(v => v !== null));"
    peak += "const r = t.z.findIndex(l => l.includes(top));"
    peak += "return [t.x[t.z[r].indexOf(top)], t.y[r], t.zmax - top]; })(node.data[0])"
    for name, wanted, near in (("Map", [30, 20, 0], 1.6), ("u-v", [0.47, 0.342, 0], 0.03)):
        view(page, name)
        assert chart(page, peak) == pytest.approx(wanted, abs=near)
        assert chart(
            page, "node._fullLayout.xaxis._length / node._fullLayout.yaxis._length"
        ) == pytest.approx(1, abs=0.01)
    for name, wanted in (("Azimuth cut", 30), ("Elevation cut", 20)):
        view(page, name)
        top = chart(
            page, "(t => t.x[t.y.indexOf(Math.max(...t.y))])(node.data.find(t => t.name == 'modelled'))"
        )
        assert top == pytest.approx(wanted, abs=1)
    assert chart(page, "[node.data[0].x.length, node.data[2].x]", "layout") == [47, [1]]


def test_no_other_sites_page_can_send_commands(console):
    controller, _, url = console

    def send(method, path, **headers):
        connection = http.client.HTTPConnection(urlsplit(url).netloc, timeout=30)
        connection.request(
            method, path, "{}", {name.replace("_", "-"): value for name, value in headers.items()}
        )
        with connection.getresponse() as response:
            answer = response.status, response.read().decode()
        connection.close()
        return answer

    token = send("GET", "/")[1].split('name="token" content="')[1].split('"')[0]
    assert send("GET", "/", Host="elsewhere.example")[0] == 400
    assert (
        send("POST", "/api/deploy")[0]
        == send("POST", "/api/deploy", X_Beamctl_Token=token, Origin="http://elsewhere.example")[0]
        == 403
    )
    assert send("GET", "/api/deploy", X_Beamctl_Token=token)[0] == 405
    assert controller.status()["deployment"] is None
    assert send("POST", "/api/deploy", X_Beamctl_Token=token)[0] == 200 and controller.status()["deployment"]
