"""What the console shows of a beam, and the work that it can do."""

import re

import pytest
from playwright.sync_api import expect
from support import LINE, driver_of

from beamctl.sim import Emitter

PANEL = LINE.replace("16", "[8, 6]")
ROOM = """
[uncertainty]
reflection_db = -60
state_gain_db = 0
state_phase_deg = 0
[calibration]
source_distance_m = 100
"""
"""All that a scan leaves to be stated."""


def choose_view(page, name):
    page.locator("#views").get_by_text(name, exact=True).click()


def test_beams_are_held_measured_read_and_exported(page, lab, deploy, chart, screenshot, cli):
    made = lab()
    page.goto(made.url)
    page.click("#calibrate")
    expect(page.locator("#message")).to_have_text("Calibrated.")
    page.select_option("#kind", "difference azimuth")
    deploy(1)
    expect(page.locator("#figures")).to_contain_text("it moves by")
    page.click("#hold")
    page.select_option("#kind", "pencil")
    page.click("#add-notch")
    deploy(2)
    expect(page.locator("#figures")).to_contain_text("Notches• -23 dB from 40° to 50°")
    expect(page.locator("#history")).to_contain_text("<b>lab</b>")
    page.click("#measure")
    page.wait_for_function("() => document.getElementById('pattern').data.at(-1).name == 'measured'")
    assert chart("node.data[0].name") == "null at 0°, mask -20 dB"
    screenshot("line")

    polar = page.locator("#views").get_by_text("Polar")
    polar.press("Enter")
    assert set(chart("node.data.map(trace => trace.type)")) == {"scatterpolar"}
    page.evaluate("getSelection().selectAllChildren(document.querySelector('#figures dd'))")
    selected = page.evaluate("String(getSelection())")
    for _ in range(2):
        page.wait_for_event("response", lambda response: response.url.endswith("/status"))
    assert page.evaluate("String(getSelection())") == selected != ""
    expect(polar).to_be_focused()
    screenshot("polar", full_page=False)
    choose_view(page, "sin θ")
    assert chart("node.data[0].x.at(-1)") == 1

    page.press("#probe", "Enter")
    expect(page.locator("#message")).to_contain_text("of its bound")
    expect(page.locator("#probe")).to_be_focused()
    with page.expect_download() as coming:
        page.locator("#exports").get_by_text("Beam").click()
        expect(page.locator("#message")).to_have_text("Exported beam.json.")
    assert cli("check", coming.value.path()).out["codes"] == made.controller.status()["deployment"]["codes"]

    made.other.deploy(weights=[[1, 0]] * 16, steer_deg=10, allow_unmet=True)
    expect(page.locator("#figures")).to_contain_text("own weights")
    page.wait_for_function("() => document.getElementById('pattern').layout.yaxis.range[1] > 13")


@pytest.mark.soak
def test_the_report_can_be_checked_and_fits_a_narrow_screen(page, lab, screenshot, cli):
    made = lab()
    made.other.calibrate()
    made.other.deploy()
    page.goto(made.url)
    with page.expect_download() as coming:
        page.locator("#exports").get_by_text("Report").click()
        expect(page.locator("#message")).to_have_text("Exported report.html.")
    assert cli("check", coming.value.path()).out["codes"] == made.controller.status()["deployment"]["codes"]
    page.goto("about:blank")
    page.set_viewport_size({"width": 380, "height": 700})
    page.set_content(coming.value.path().read_text())
    screenshot("report")
    assert page.evaluate("document.documentElement.scrollWidth") <= 380


@pytest.mark.soak
def test_drift_is_drawn_and_makes_the_certificate_stale(page, lab, screenshot):
    made = lab("[monitor]\ninterval_s = 0.3\nprobe = true")
    made.other.calibrate()
    made.other.deploy()
    page.goto(made.url)
    expect(page.locator("#validity")).to_contain_text("valid, margin")
    page.click("#measure")
    expect(page.locator("#message")).to_contain_text("every point is within")
    rounds = len(made.other.call("drift")["samples"])
    page.wait_for_function(f"() => document.getElementById('drift').data?.[0].y.length > {rounds + 3}")
    expect(page.locator("#message")).to_contain_text("every point is within")
    driver_of(made.controller).truth.disturb(5, 1j**0.2)
    expect(page.locator("#banner")).to_contain_text(re.compile(r"stale: the array has drifted to \d\."))
    page.wait_for_function("() => document.getElementById('drift').data?.[0].y.some(used => used > 1)")
    expect(page.locator("#showing")).to_contain_text("its certificate is not valid")
    screenshot("drift")


@pytest.mark.soak
def test_a_planar_array_has_square_maps_cuts_and_a_map_of_its_elements(page, lab, deploy, chart, screenshot):
    page.goto(lab(array=PANEL + "failed = [3]\n").url)
    page.fill("#level", "-16")
    page.fill("#elevation", "20")
    page.fill("#steer", "30")
    deploy(1)
    for card in ("#figures", "#history"):
        expect(page.locator(card)).to_contain_text("azimuth 30°, elevation 20°")
    peak = """(map => {
        const top = Math.max(...map.z.flat().filter(level => level !== null));
        const row = map.z.findIndex(levels => levels.includes(top));
        return [map.x[map.z[row].indexOf(top)], map.y[row], map.zmax - top];
    })(node.data[0])"""
    for name, wanted, near in (("Map", [30, 20, 0], 1.6), ("u-v", [0.47, 0.342, 0], 0.03)):
        choose_view(page, name)
        assert chart(peak) == pytest.approx(wanted, abs=near)
        aspect = chart("node._fullLayout.xaxis._length / node._fullLayout.yaxis._length")
        assert aspect == pytest.approx(1, abs=0.01)
    screenshot("planar")
    for name, wanted in (("Azimuth cut", 30), ("Elevation cut", 20)):
        choose_view(page, name)
        cut = chart("node.data.find(trace => trace.name == 'modelled')")
        assert cut["x"][cut["y"].index(max(cut["y"]))] == pytest.approx(wanted, abs=1)
    assert chart("[node.data[0].x.length, node.data[2].x]", "layout") == [47, [1]]


def test_a_scan_by_hand_leads_to_a_complete_certificate(page, lab, deploy, screenshot):
    made = lab(stated=ROOM, has_turntable=False)
    work = page.locator("#work")
    page.goto(made.url)
    page.fill("#source", "")
    page.select_option("#method", "scan")
    page.fill("#scan-from", "-45")
    page.fill("#scan-to", "45")
    page.fill("#scan-step", "15")
    page.click("#calibrate")
    for angle in (*range(-45, 46, 15), 0):
        expect(work).to_contain_text(f"put the source at {angle}°")
        driver_of(made.controller).move_source(angle)
        if angle == 30:
            screenshot("scan", full_page=False)
        work.get_by_role("button", name="Proceed").dblclick()
    expect(page.locator("#message")).to_have_text("Calibrated.")
    page.fill("#level", "-15")
    deploy(1)
    assert made.controller.status()["deployment"]["certificate"]["to_complete"] is None
    expect(page.locator("#validity")).to_have_text(re.compile(r"^valid, margin [\d.]+ dB$"))
    expect(page.locator("#validity")).to_have_class("good")

    page.select_option("#method", "slide")
    page.fill("#source", "0")
    page.click("#calibrate")
    expect(work).to_contain_text("slide the source slowly from 1 m to 2 m")
    work.get_by_text("Cancel").click()
    expect(page.locator("#message")).to_contain_text("cancelled")
    assert made.controller.status()["calibration"]["id"] == 1


@pytest.mark.soak
def test_a_panel_is_scanned_in_both_angles_and_finds_a_source(page, lab, chart, screenshot):
    made = lab(array=LINE.replace("16", "[4, 4]"), stated=ROOM)
    page.goto(made.url)
    page.select_option("#method", "scan")
    page.fill("#scan-step", "15")
    page.click("#calibrate")
    expect(page.locator("#message")).to_have_text("Calibrated.", timeout=120_000)
    assert made.other.deploy(sidelobe_db=-10)["certificate"]["complete"]
    truth = driver_of(made.controller).truth
    truth.source_deg = None
    truth.emitters.append(Emitter(angle_deg=35, elevation_deg=-20))
    page.click("#find")
    expect(page.locator("#sources")).to_contain_text("elevation")
    marked = chart("[node.data[1].x[0], node.data[1].y[0]]", "spectrum")
    assert marked == pytest.approx([35, -20], abs=2)
    screenshot("planar find")


@pytest.mark.soak
def test_a_best_effort_is_called_one_and_refining_measures_it(page, lab, deploy, screenshot):
    made = lab(stated=ROOM.replace("[calibration]", "position_wavelengths = 0.02\n[calibration]"))
    made.other.calibrate()
    page.goto(made.url)
    page.fill("#level", "-25")
    expect(page.locator("#verdict")).to_contain_text("cannot be met")
    page.check("#allow_unmet")
    expect(page.locator("#verdict")).to_contain_text("best effort, which misses the mask")
    assert "mask met" not in page.inner_text("#verdict")
    screenshot("best effort", full_page=False)
    deploy(1)
    expect(page.locator("#state")).to_have_text("unmet")
    expect(page.locator("#message")).to_contain_text("the mask is not met")
    page.click("#refine")
    expect(page.locator("#message")).to_contain_text("Refined: the highest sidelobe measured")
    expect(page.locator("#figures")).to_contain_text("as measured, with 99 % confidence")
    assert made.controller.status()["deployment"]["certificate"]["measured"]
    screenshot("refined")


@pytest.mark.soak
def test_the_table_is_refined_and_the_array_tuned(page, lab):
    made = lab(stated=ROOM)
    made.other.calibrate()
    made.other.call("table_add", name="east", steer_deg=20)
    page.goto(made.url)
    page.click("#refine-table")
    expect(page.locator("#message")).to_contain_text("Refined the table")
    page.fill("#frequency", "2.2")
    made.other.deploy()
    expect(page.locator("#showing")).to_have_text("deployment 1")
    page.click("#tune")
    expect(page.locator("#array")).to_contain_text("2.2 GHz")
    expect(page.locator("#tune")).to_be_disabled()


def test_an_interferer_is_found_nulled_and_kept_through_an_edit(page, lab, deploy, chart, screenshot):
    made = lab()
    made.other.calibrate()
    made.other.deploy()
    truth = driver_of(made.controller).truth
    truth.emitters.append(Emitter(angle_deg=35, level_db=10))
    page.goto(made.url)
    page.click("#find")
    expect(page.locator("#sources tr")).to_have_count(3)
    assert chart("node.data[1].x", "spectrum") == pytest.approx([35, 0], abs=1)
    page.fill("#follow", "30")
    page.click("#null")
    expect(page.locator("#figures")).to_contain_text(re.compile(r"at 3[45].*as measured; not proven"))
    expect(page.locator("#following")).to_have_text("nulling every 30 s")
    screenshot("null")
    page.click("#stop-nulling")
    expect(page.locator("#following")).to_be_hidden()
    page.fill("#steer", "-5")
    deploy(3)
    [notch] = made.controller.status()["deployment"]["nulls"]
    assert notch["angle_deg"] == pytest.approx(35, abs=1)

    truth.emitters.clear()
    truth.source_deg = None
    page.click("#find")
    expect(page.locator("#message")).to_have_text("No source is heard.")
    expect(page.locator("#sources")).to_be_hidden()


def test_the_pattern_follows_a_track(page, lab, chart, screenshot):
    made = lab()
    made.other.deploy()
    page.goto(made.url)
    expect(page.locator("#showing")).to_have_text("deployment 1")
    for steer_deg in (4, 8, 12):
        made.other.deploy(adjust=True, steer_deg=steer_deg, track="pass")
        expect(page.locator("#track")).to_have_text(f"tracking: {steer_deg}°")
        expect(page.locator("#showing")).to_have_text(f"deployment 2, tracking: {steer_deg}°")
        cut = chart("node.data.find(trace => trace.name == 'modelled')")
        assert cut["x"][cut["y"].index(max(cut["y"]))] == pytest.approx(steer_deg, abs=1)
    screenshot("track", full_page=False)
    made.other.call("track_end")
    expect(page.locator("#track")).to_be_hidden()
    expect(page.locator("#showing")).to_have_text("deployment 2")


@pytest.mark.soak
def test_a_quick_track_is_followed_until_its_client_dies(page, lab):
    made = lab()
    made.other.deploy()
    page.goto(made.url)
    expect(page.locator("#showing")).to_have_text("deployment 1")
    page.fill("#frequency", "100")
    captions = set()
    for step in range(400):
        made.other.deploy(adjust=True, steer_deg=step / 10, track="pass")
        captions.add(page.inner_text("#showing"))
        if step == 50:
            page.click("#tune")
    assert len([caption for caption in captions if "tracking" in caption]) > 1
    expect(page.locator("#barred")).to_contain_text("A track is running")
    expect(page.locator("#message")).to_contain_text("Frequency must be between")
    expect(page.locator("#track")).to_contain_text("track paused for")
    expect(page.locator("#showing")).to_have_text("deployment 2")
    expect(page.locator("#steer")).to_have_value("39.9")


@pytest.mark.soak
def test_another_operators_work_is_shown_and_can_be_cancelled(page, lab):
    made = lab()
    job = made.other.call("table_add", name="scan", sweep_deg=[-45, 45, 0.05], wait=False)["job"]
    page.goto(made.url)
    work = page.locator("#work")
    expect(work).to_contain_text("Adding to the table (other): ")
    work.get_by_role("button", name="Cancel").first.click()
    expect(work).to_be_hidden()
    assert made.other.call("job", job=job)["state"] == "cancelled"
