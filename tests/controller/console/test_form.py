"""The page does what its form shows, once, and answers in the form's words."""

import re

import pytest
from playwright.sync_api import expect
from support import LINE, driver_of

NOTCH = {"from_deg": -50, "to_deg": -40, "level_db": -27}
WIRE_WORDS = re.compile(r"(steer|sidelobe|level|from|to|frequency)_(deg|db|hz)|probability =|--[a-z]|`")


def request_of(made):
    return made.controller.status()["deployment"]["request"]


def test_hidden_fields_are_neither_checked_nor_sent(page, lab, deploy, hold, chart, screenshot):
    made = lab()
    verdict = page.locator("#verdict")
    # The first view fills the form, so nothing can be chosen before it has come.
    with hold("view"):
        page.goto(made.url)
        expect(verdict).to_contain_text("Waiting")
        expect(page.locator("#kind")).to_be_disabled()
    page.select_option("#kind", "difference azimuth")
    page.fill("#null_db", "5")
    expect(verdict).to_have_text("Preview: Null (dB) must be at most 0.")
    page.select_option("#weights", "chebyshev")
    page.fill("#taper_db", "7")
    page.select_option("#weights", "gain")
    page.fill("#steer", "40")
    page.select_option("#kind", "cover")
    page.fill("#sectors [name=from]", "-10")
    page.fill("#sectors [name=to]", "10")
    expect(verdict).to_contain_text("mask met")
    assert "configuration" not in verdict.inner_text()
    assert chart("node.layout.xaxis.range") == [-90, 90]
    screenshot("cover", full_page=False)

    page.get_by_label("Remove this sector").click()
    expect(verdict).to_have_text("Preview: add a sector to cover.")
    expect(page.locator("#deploy")).to_be_disabled()
    page.click("#add-sector")
    page.fill("#sectors [name=ripple_db]", "")
    page.select_option("#kind", "pencil")
    deploy(1)
    sent = request_of(made)
    assert (sent["steer_deg"], sent["cover"], sent["null_db"], sent["taper_db"]) == (40, [], None, None)


def test_an_edit_keeps_what_the_form_cannot_show(page, lab, deploy, screenshot):
    made = lab()
    made.other.deploy(
        steer_deg=20,
        sidelobe_db=-20.125,
        mainlobe_deg=[5, 36],
        sector_deg=[-80, 80],
        pointing_loss_db=0.5,
        regions=[NOTCH],
    )
    before = request_of(made)
    page.goto(made.url)
    page.fill("#steer", "-20")
    expect(page.get_by_label("Keep the main lobe 5.0° to 36.0°")).to_be_disabled()
    expect(page.locator("#verdict")).to_contain_text("mask met")
    screenshot("kept", full_page=False)
    page.fill("#steer", "21")
    deploy(2)
    assert request_of(made) == before | {"steer_deg": 21}
    page.get_by_label("Keep the main lobe").uncheck()
    deploy(3)
    assert request_of(made) == before | {"steer_deg": 21, "mainlobe_deg": None}


@pytest.mark.soak
@pytest.mark.parametrize(
    "keys",
    [
        {"sidelobe_db": "best"},
        {"cover": [{"from_deg": -10, "to_deg": 10, "lobe_deg": [-25, 25]}], "steer_deg": 5},
        {"envelope": {"points": [[10, -15.1234], [60, -25]], "between": "log"}},
        {"weights": [[1, 0]] * 16, "steer_weights": True, "steer_deg": 10, "allow_unmet": True},
        {"taper": "taylor", "taper_db": -30, "band_hz": [2.09e9, 2.11e9]},
    ],
    ids=lambda keys: next(iter(keys)),
)
def test_an_edit_changes_nothing_else_in_any_kind_of_beam(page, lab, deploy, keys):
    made = lab()
    made.other.deploy(**keys)
    before = request_of(made)
    page.goto(made.url)
    page.fill("#max_taper_db", "40")
    deploy(2)
    assert request_of(made) == before | {"max_taper_db": 40}


def test_nothing_is_done_twice_or_replaced_unasked(page, lab, hold, screenshot):
    made = lab()
    made.other.deploy()
    page.goto(made.url)
    message = page.locator("#message")
    table = page.locator("#table")

    def press_twice(button, outcome):
        """The second click of a double click comes after the first has been carried out."""
        button.click()
        expect(message).to_contain_text(outcome)
        page.mouse.down(click_count=2)
        page.mouse.up(click_count=2)
        assert page.is_hidden("#work")

    def steer_of_table():
        return {beam["name"]: beam["steer_deg"] for beam in made.other.call("table")["beams"]}

    page.fill("#steer", "10")
    page.fill("#name", "<i>a")
    made.other.call("table_add", name="<i>a", steer_deg=-5)
    page.click("#keep")
    expect(message).to_contain_text("has a beam of that name already")
    screenshot("replace", full_page=False)
    assert steer_of_table() == {"<i>a": -5}
    page.get_by_text("Replace it").click()
    expect(message).to_have_text("Added to the table.")
    assert steer_of_table() == {"<i>a": 10}

    page.fill("#steer", "15")
    with hold("deploy") as waiting:
        page.dblclick("#deploy")
        page.fill("#steer", "25")
        assert len(waiting) == 1
    expect(message).to_have_text("Deployed.")
    expect(page.locator("#verdict")).to_contain_text("mask met")
    expect(page.locator("#steer")).to_have_value("25")

    table.get_by_text("Deploy").dblclick()
    expect(table.get_by_text("Deployed")).to_be_disabled()
    expect(page.locator("#figures")).to_contain_text("Table beam<i>a")
    press_twice(page.locator("#rollback"), "Rolled back")
    history = made.controller.history()["deployments"]
    assert [row["steer_deg"] for row in history] == [15, 10, 15, 0]

    made.other.call("table_add", name="b", steer_deg=-5)
    made.other.deploy(name="b")
    expect(table).to_contain_text("Deployed")
    press_twice(page.get_by_label("Remove <i>a"), "Removed")
    assert list(steer_of_table()) == ["b"]


def test_refusals_are_in_sight_and_in_the_forms_words(page, lab, deploy, screenshot):
    made = lab()
    page.set_viewport_size({"width": 380, "height": 700})
    page.goto(made.url)
    message = page.locator("#message")
    verdict = page.locator("#verdict")
    page.fill("#frequency", "100")
    page.click("#tune")
    expect(message).to_have_text("Frequency must be between 0.525 GHz and 8.4 GHz, not 100 GHz.")
    expect(message).to_be_in_viewport(ratio=1)
    screenshot("narrow refusal", full_page=False)
    page.fill("#source", "")
    expect(message).to_be_hidden()
    page.click("#calibrate")
    expect(message).to_have_text("Source at (°) needs a number.")
    page.click("#keep")
    expect(message).to_have_text("Name is missing.")
    expect(message).to_be_in_viewport(ratio=1)

    page.click("#add-notch")
    page.fill("#notches [name=to]", "30")
    expect(verdict).to_contain_text("a notch's From 40.0 is above its To 30.0")
    page.get_by_label("Remove this notch").click()
    expect(page.locator("#add-notch")).to_be_focused()
    page.fill("#envelope", "8:")
    expect(verdict).to_contain_text("Sloped mask (angle:level) needs points")
    page.fill("#envelope", "")
    page.fill("#level", "-70")
    expect(verdict).to_contain_text("can be reached")
    expect(page.locator("#deploy")).to_be_disabled()
    assert "Best effort" in verdict.inner_text()
    assert not WIRE_WORDS.search(verdict.inner_text())
    page.click("#accept")
    deploy(1)
    assert -45 < request_of(made)["sidelobe_db"] < -25
    assert page.evaluate("document.documentElement.scrollWidth") <= 380
    screenshot("narrow")


@pytest.mark.soak
def test_a_rollback_that_is_refused_offers_new_codes(page, lab):
    made = lab()
    made.other.deploy(steer_deg=20, sidelobe_db=-25)
    made.other.deploy(steer_deg=0)
    driver_of(made.controller).truth.disturb(5, 1j**0.5)
    made.other.calibrate()
    page.goto(made.url)
    page.click("#rollback")
    expect(page.locator("#message")).to_contain_text("The mask is not met by the old codes")
    assert not WIRE_WORDS.search(page.inner_text("#message"))
    assert "Best effort" not in page.inner_text("#message")
    page.get_by_text("Roll back with new codes").click()
    expect(page.locator("#steer")).to_have_value("20")
    expect(page.locator("#offer")).to_be_hidden()


@pytest.mark.soak
def test_a_planar_arrays_notch_and_cover_have_elevations(page, lab, deploy, screenshot):
    made = lab(array=LINE.replace("16", "[8, 6]"))
    page.goto(made.url)
    page.fill("#level", "-12")
    page.fill("#steer", "")
    page.select_option("#kind", "cover")
    page.click("#add-notch")
    page.fill("#notches [name=low]", "-10")
    page.fill("#notches [name=high]", "10")
    deploy(1)
    screenshot("planar form", full_page=False)
    sent = request_of(made)
    assert (sent["cover"][0]["from_deg"], sent["regions"][0]["to_deg"]) == ([-10, 0], [50, 10])
