"""`refine` and measured certificates in the loop: what keeps them, what ends them, and what they survive."""

import json
import threading
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from support import bend, driver_of, loop_of, needs_libiio, phaser_toml, served, short_and_long, true_level_db

from beamctl.controller import Caller
from beamctl.controller._errors import CancelledError
from beamctl.controller._loop.ledger import Part
from beamctl.controller._loop.refinement import why_unmet
from beamctl.core import Codes, InfeasibleError, InputError, MeasurementError
from beamctl.drivers import Bench
from beamctl.sim import PHASER_ERRORS, SimulatedPhaser

ARRAY = "[array]\nfrequency_hz = 2.4e9\nelements = 8\nspacing_wavelengths = 0.5\n"
ROOM = "[uncertainty]\nreflection_db = -70\nstate_gain_db = 0.3\nstate_phase_deg = 4\n"
SOURCE = "[calibration]\nsource_distance_m = 30\ndrift_percent = 0.2\n"
CHIPS = "[hardware]\nphase_bits = 7\ngain_step_db = 0.25\n[sim]\ncoupling_db = -25\n"
TOML = ARRAY + ROOM + SOURCE + CHIPS
SCAN = list(range(-80, 81, 10))
DEEP = {"sidelobe_db": -38, "mainlobe_deg": [-30, 30], "allow_unmet": True}


def true_db(controller, result=None):
    driver = driver_of(controller)
    return true_level_db(driver.truth, driver.weights, result or controller.status()["deployment"])


def certificate(controller):
    return controller.status()["deployment"]["certificate"]


def holds(controller, result):
    return driver_of(controller).read() == Codes.from_dict(result["codes"])


@pytest.fixture
def scanned(start):
    controller = start(TOML)
    controller.calibrate(angles_deg=SCAN)
    return controller


@pytest.fixture
def refined(scanned):
    scanned.deploy(**DEEP)
    assert scanned.refine()["certificate"]["valid"]
    return scanned


def test_a_level_that_was_refused_is_met_and_rollback_goes_to_the_beam_before(scanned):
    with pytest.raises(InfeasibleError, match="refine"):
        scanned.deploy(sidelobe_db=-38, mainlobe_deg=[-30, 30])
    before = scanned.deploy(**DEEP)
    steps = []
    found = scanned.refine(Caller(progress=lambda step, share: steps.append(step)))
    c = found["certificate"]
    assert (
        c["measured"] and c["valid"] and c["complete"] and c["confidence"] == 0.99 and holds(scanned, found)
    )
    assert true_db(scanned) <= c["peak_sidelobe_db"] <= -38 < found["rounds"][0]["sidelobe_db"]
    assert found["final"]["elements_changed"] and found["measurement"]["passed"] and found["measured_at"]
    assert any(step.startswith(f"round 1, from {found['rounds'][0]['sidelobe_db']:.1f} dB") for step in steps)
    assert "drive level" in c["assumes"][0] and "any other codes or frequency" in c["not_covered"]
    assert scanned.history()["deployments"][0]["reason"] == "refine"
    back = scanned.rollback()
    assert back["codes"] == before["codes"] and not back["certificate"]["measured"]


@pytest.mark.parametrize(
    ("chips", "keys"),
    [
        (CHIPS + "power_only = true\n", DEEP),
        ("[sim]\ncoupling_db = -25\npattern_error_db = -30\n", {"sidelobe_db": -45, "allow_unmet": True}),
        (CHIPS + "dead = [1]\n", {"sidelobe_db": -35, "allow_unmet": True}),
        (CHIPS, {"sidelobe_db": -33, "shape": "difference", "allow_unmet": True}),
        (CHIPS, {"sidelobe_db": -33, "taper": "chebyshev", "allow_unmet": True, "steer_deg": 15}),
        (CHIPS, {"sidelobe_db": -32, "max_taper_db": 12, "allow_unmet": True}),
        ("[hardware]\nphase_bits = 6\n[sim]\ncoupling_db = -20\n", {"sidelobe_db": "best"}),
    ],
    ids=[
        "levels",
        "continuous",
        "a dead element",
        "difference",
        "a taper",
        "a limit on the taper",
        "phase only",
    ],
)
def test_any_beam_on_any_hardware_comes_out_no_worse_and_uncalibrated_gains_are_measured_first(
    start, chips, keys
):
    controller = start(ARRAY + ROOM + SOURCE + chips)
    controller.deploy(**keys)
    found = controller.refine(rounds=2)
    c = found["certificate"]
    assert c["measured"] and "calibrated first" in str(found["notes"])
    assert c["taper_db"] <= keys.get("max_taper_db", 99) + 1e-9
    assert found["final"]["sidelobe_db"] < found["rounds"][0]["sidelobe_db"] + 0.2
    assert c["valid"] or found["final"]["sidelobe_db"] < found["rounds"][0]["sidelobe_db"] - 3
    if c["shape"] == "pencil":
        assert true_db(controller) <= c["peak_sidelobe_db"]


def test_a_mask_out_of_reach_gives_the_best_codes_and_says_what_is_left(scanned):
    scanned.deploy(sidelobe_db=-60, allow_unmet=True, mainlobe_deg=[-25, 25])
    before_db = true_db(scanned)
    found = scanned.refine()
    assert scanned.status()["state"] == "unmet" and true_db(scanned) < before_db
    assert "can do no better" in found["notes"][-1]


@pytest.mark.parametrize("at", ["measuring at", "round 1", "the codes beside", "certifying: measuring at"])
def test_cancelled_or_failed_it_puts_the_beam_back(scanned, at):
    before = scanned.deploy(**DEEP)

    def cancel(step, share):
        if at in step:
            raise CancelledError("cancelled")

    with pytest.raises(CancelledError):
        scanned.refine(Caller(progress=cancel))
    assert holds(scanned, before) and scanned.status()["deployment"]["id"] == before["id"]
    if at == "round 1":
        truth = driver_of(scanned).truth
        with pytest.raises(MeasurementError):
            scanned.refine(Caller(progress=lambda step, _: at in step and setattr(truth, "source_deg", None)))
        assert holds(scanned, before) and scanned.status()["state"] == "stale"


def test_a_round_that_only_seemed_to_win_is_given_up(scanned):
    """The array changes after the best round, so that its codes measure worse than the first did."""
    before = scanned.deploy(**DEEP)
    truth = driver_of(scanned).truth
    applied, spoilt = truth.applied, []

    def spoil(step, share):
        spoilt.append(step.startswith("certifying:") or any(spoilt[-1:]))

    def apply(states, codes):
        is_new = codes.gain != tuple(before["codes"]["gain"]) and len(set(codes.gain)) > 2
        return applied(states, codes) * (1 + 0.2 * (np.arange(8) == 3) * (is_new and any(spoilt[-1:])))

    truth.applied = apply
    assert scanned.refine(Caller(progress=spoil), rounds=1)["codes"] == before["codes"]


def test_measure_gives_one_if_that_is_better_and_says_why_if_not(scanned, start):
    before = scanned.deploy(sidelobe_db="best")
    found = scanned.measure()["deployment"]
    c = found["certificate"]
    assert found["id"] == before["id"] and found["codes"] == before["codes"] and c["measured"] and c["valid"]
    assert true_db(scanned) <= c["peak_sidelobe_db"] < before["certificate"]["peak_sidelobe_db"] - 3
    assert certificate(start(TOML))["peak_sidelobe_db"] == pytest.approx(c["peak_sidelobe_db"], abs=1e-6)


@pytest.mark.parametrize(
    ("keys", "beam", "why"),
    [
        ({"sweep_deg": [-30, 60, 2]}, {}, "gaps"),
        ({"method": "sweep"}, {}, "needs the turntable"),
        ({}, {"band_hz": [2.39e9, 2.41e9]}, "for a band"),
    ],
)
def test_measure_says_why_it_gives_none(scanned, keys, beam, why):
    scanned.deploy(sidelobe_db=-15, **beam)
    found = scanned.measure(**keys)
    assert found["passed"] and why in found["notes"][-1] and not certificate(scanned)["measured"]


def test_without_a_turntable_there_can_be_none(start):
    driver = driver_of(start(TOML, state="other"))
    controller = start(TOML, driver=replace(Bench.of(driver), positioner=None))
    controller.calibrate()
    controller.deploy(sidelobe_db=-15)
    assert "without a turntable there can be no measured certificate" in controller.measure()["notes"][-1]
    with pytest.raises(InputError, match=r"without a turntable.*positioner"):
        controller.refine()


def test_it_survives_a_restart_and_a_rollback_but_no_other_calibration_or_frequency(refined, start):
    first = refined.status()["deployment"]
    controller = start(TOML)
    assert loop_of(controller).deployer.restore()
    assert certificate(controller)["valid"]
    assert certificate(controller)["peak_sidelobe_db"] == pytest.approx(
        first["certificate"]["peak_sidelobe_db"]
    )
    assert certificate(controller)["measured"] and controller.probe()["finding"] is None
    assert not controller.deploy(adjust=True, steer_deg=1)["certificate"]["measured"]
    assert controller.rollback()["certificate"]["measured"] and certificate(controller)["valid"]
    assert not controller.tune(frequency_hz=2.45e9)["deployment"]["certificate"]["measured"]
    controller.tune(frequency_hz=2.4e9)
    assert controller.refine()["certificate"]["measured"]
    assert not controller.calibrate()["deployment"]["certificate"]["measured"]
    assert controller.refine()["certificate"]["measured"]
    other = start(TOML.replace("-70", "-50")).status()["deployment"]
    assert not other["certificate"]["measured"] and "`refine` measures them again" in str(other["notes"])


def test_it_ages_and_feels_the_temperature_as_any_other_does(refined, clock):
    driver_of(refined).truth.temperature_c += 10
    loop_of(refined).hardware.look()
    assert "temperature" in certificate(refined)["stale_reason"]
    refined.probe()
    assert certificate(refined)["valid"] and certificate(refined)["measured"]
    clock.wait(8 * 86400)
    assert "unchecked" in certificate(refined)["stale_reason"]


def test_a_change_that_the_calibration_allows_can_still_end_it_also_after_a_restart(start):
    driver = driver_of(start(TOML, state="other"))
    controller = start(TOML, driver=driver)
    controller.calibrate()
    controller.deploy(**DEEP)
    assert controller.refine()["certificate"]["valid"]
    for factor, is_valid in ((1.002, True), (1.04, False)):
        driver.truth.disturb(4, factor)
        probed = controller.probe()
        assert probed["bound_used"] < 1 and certificate(controller)["valid"] == is_valid
        assert probed["sidelobe_db"] == pytest.approx(true_db(controller), abs=1)
    assert "since this beam was measured" in probed["finding"]
    assert not certificate(start(TOML, driver=driver))["valid"]


def test_a_beam_that_the_calibration_proves_too_falls_back_on_that(start):
    driver = driver_of(start(TOML, state="other"))
    controller = start(TOML, driver=driver)
    controller.calibrate()
    controller.deploy(sidelobe_db=-10, taper="chebyshev", taper_db=-30)
    assert controller.measure()["deployment"]["certificate"]["measured"]
    driver.truth.disturb(4, 1 - 0.07j)
    assert controller.probe()["finding"] is None
    for restarts in (False, True):
        controller = start(TOML, driver=driver) if restarts else controller
        assert loop_of(controller).deployer.restore()
        found = controller.status()["deployment"]
        assert found["certificate"]["valid"] and not found["certificate"]["measured"]
        assert "lapsed" in str(found["notes"])


def test_it_outweighs_earlier_doubts_about_the_antenna_but_not_later_ones(scanned):
    scanned.deploy(sidelobe_db=-10, taper="chebyshev", taper_db=-30)
    truth = driver_of(scanned).truth
    bend(truth, 2)
    assert not scanned.measure()["passed"]
    found = scanned.refine()["certificate"]
    assert found["valid"] and true_db(scanned) <= found["peak_sidelobe_db"]
    assert "calibrate from a scan" in scanned.deploy(sidelobe_db=-10)["certificate"]["stale_reason"]
    assert scanned.rollback()["certificate"]["valid"]
    loop_of(scanned).trust.refuted("another beam has failed", Part.ANTENNA)
    assert "another beam has failed" in certificate(scanned)["stale_reason"]


def test_a_table_is_refined_as_a_whole_and_each_beam_is_watched_while_it_waits(start):
    driver = driver_of(start(TOML, state="other"))
    controller = start(TOML, driver=driver)
    controller.calibrate()
    with served(controller) as client:
        with pytest.raises(InputError, match="empty"):
            client.refine(table=True)
        client.call("table_add", name="scan", sweep_deg=[-10, 10, 20], sidelobe_db=-36, allow_unmet=True)
        client.deploy(name="scan+10")
        found = client.refine(table=True)
        assert [(beam["measured"], beam["met"]) for beam in found["beams"]] == [(True, True)] * 2
        assert found["deployment"]["certificate"]["measured"] and found["deployment"]["name"] == "scan+10"
    controller = start(TOML, driver=driver)
    found = controller.deploy(name="scan-10")
    assert (
        found["certificate"]["valid"]
        and true_db(controller) <= found["certificate"]["peak_sidelobe_db"] <= -36
    )
    controller.deploy(sidelobe_db=-10)
    driver.truth.disturb(4, 1 + 0.07j)
    assert controller.probe()["bound_used"] < 1 and certificate(controller)["valid"]
    controller = start(TOML, driver=driver)
    found = controller.deploy(name="scan-10")["certificate"]
    assert not found["valid"] and true_db(controller) > found["peak_sidelobe_db"]


def test_the_command_shows_its_rounds_and_check_works_the_certificate_out_from_the_points(
    scanned, cli, tmp_path
):
    scanned.deploy(**DEEP)
    with served(scanned) as client:
        at = "--connect", client.endpoint
        done = cli("refine", "--plot", "refined.png", *at, as_json=False)
        assert done.status == 0 and all(
            words in done.out for words in ("before", "round 1", "dB as measured")
        )
        cli("status", "--export", "beam.json", *at)
        assert cli("report", *at).status == 0 and "evidence" not in client.status()["deployment"]
        # Last, since its noise may take a thin margin away.
        assert "dB as measured" in cli("measure", *at, as_json=False).out
    assert (tmp_path / "refined.png").stat().st_size > 10_000 and cli("check", "report.html").status == 0
    content = json.loads((tmp_path / "beam.json").read_text())
    assert content["version"] == 2 and cli("check", "beam.json").out["certificate"]["measured"]
    evidence, codes = content["evidence"], content["codes"]
    raised = [
        [3 * part for part in pair] if row < 15 else pair for row, pair in enumerate(evidence["values"])
    ]
    for change in (
        {"evidence": evidence | {"values": raised}},
        {"evidence": evidence | {"channel_drift": 0.01}},
        {"evidence": None},
        {"codes": codes | {"phase": [(codes["phase"][0] + 1) % 128, *codes["phase"][1:]]}},
    ):
        (tmp_path / "edited.json").write_text(json.dumps(content | change))
        assert cli("check", "edited.json").status == 3


def test_a_measured_beam_that_misses_its_mask_is_given_a_next_step(scanned, cli):
    step = "`beamctl refine` may lower it"
    scanned.deploy(**DEEP | {"sidelobe_db": -50})
    with served(scanned) as client:
        at = "--connect", client.endpoint
        assert step not in cli("status", *at, as_json=False).out
        refined = cli("refine", *at, as_json=False).out
        assert "the mask is still missed" in refined and step not in refined
        for command in ("measure", "status"):
            assert step in cli(command, *at, as_json=False).out


def test_echoes_are_shown_and_gated_through_the_daemon(start, cli, tmp_path):
    room = TOML.replace("-70", "-20").replace("drift_percent", "echo_path_m = 3\ndrift_percent")
    with served(controller := start(room)) as client:
        found = cli("echoes", "--plot", "echoes.png", "--connect", client.endpoint).out
        assert found["echoes"] == [pytest.approx({"path_m": 3.3, "level_db": -20}, abs=0.3)]
        client.calibrate(angles_deg=SCAN)
        client.deploy(sidelobe_db=-36, allow_unmet=True)
        c = client.refine()["certificate"]
        assert (
            c["valid"] and true_db(controller) <= c["peak_sidelobe_db"] and "for the gate" in c["covers"][-1]
        )
        assert client.measure(method="sweep")["passed"] and client.measure(sweep_deg=[0, 70, 2])["passed"]
    with pytest.raises(InputError, match=r"too narrow.*would do"):
        start(room + "sweep_percent = 2\n", state="narrow").calibrate()


def desk(seed):
    return SimulatedPhaser(
        replace(PHASER_ERRORS, source_distance_m=1.0, reflection_db=-25), seed=seed, source_hz=10.25e9
    )


@needs_libiio
@pytest.mark.timeout(1800)
@pytest.mark.parametrize("boards", short_and_long(1, 50))
def test_a_slide_certifies_24_db_on_a_desk_whose_echo_is_not_stated(start, boards):
    levels = []
    for seed in range(200, 200 + boards):
        board = desk(seed)

        def slide(words, read, truth=board.truth):
            for distance_m in np.linspace(1, 2, 30):
                truth.slide(distance_m)
                read()

        try:
            controller = start(phaser_toml(board), state=f"state{seed}")
            controller.calibrate(Caller(instruct=slide), slide_m=(1, 2))
            found = controller.deploy(sidelobe_db="best")
            assert controller.probe()["bound_used"] < 1 and certificate(controller)["valid"]
            assert not any("reflections" in words for words in found["certificate"]["not_covered"])
            levels.append(
                [found["certificate"]["peak_sidelobe_db"], true_level_db(board.truth, board.weights(), found)]
            )
            controller.close()
        finally:
            board.close()
    certified, true = np.transpose(levels)
    print(np.sort(certified).round(1).tolist(), (certified - true).min())
    assert (certified <= -24).sum() >= 0.9 * boards and (true <= certified).all()


def test_the_operator_is_asked_to_slide_and_can_cancel(start):
    controller = start(TOML.replace("= 30", "= 2").replace("-70", "-25"))
    truth = driver_of(controller).truth
    with pytest.raises(InputError, match="operator"):
        controller.calibrate(slide_m=(2, 6))
    with served(controller) as client:

        def watch(job):
            if job["instruction"] and not timer.ident:
                assert "from 2 m to 6 m" in job["instruction"]
                truth.slide(6, 1.5)
                timer.args = [job["job"]]
                timer.start()

        def proceed(job):
            with type(client)(client.endpoint) as other:
                other.call("proceed", job=job)

        timer = threading.Timer(1.7, proceed)
        report = client.calibrate(slide_m=[2, 6], watch=watch)["calibration"]
        assert (
            report["source_distance_m"] == 6
            and -26 < report["reflection_db"] < -20
            and report["echo_leak_db"] < -3
        )
        with pytest.raises(CancelledError):
            client.calibrate(slide_m=[6, 2], watch=lambda job: client.call("cancel", job=job["job"]))


def test_refined_beams_wait_while_the_array_is_tuned_away_also_across_a_restart(start):
    driver = driver_of(start(TOML, state="other"))
    controller = start(TOML, driver=driver)
    controller.calibrate()
    with served(controller) as client:
        for name in ("kept", "changed"):
            client.call("table_add", name=name, **DEEP)
        client.refine(table=True, rounds=0)
        client.deploy(**DEEP, steer_deg=2)
        refined = client.refine()
        assert not client.call("tune", frequency_hz=2.45e9)["deployment"]["certificate"]["measured"]
        client.call("table_add", name="changed", **DEEP, steer_deg=1)
    with served(controller := start(TOML, driver=driver)) as client:
        back = client.call("tune", frequency_hz=2.4e9)["deployment"]
        assert back["certificate"]["margin_db"] == pytest.approx(refined["certificate"]["margin_db"])
        assert not back["certificate"]["stale"]
        assert back["certificate"]["measured"] and holds(controller, refined)
        measured = {beam["name"]: beam["measured"] for beam in client.call("table")["beams"]}
        assert measured == {"kept": True, "changed": False}
        client.call("tune", frequency_hz=2.45e9)
        client.calibrate()
        assert not client.call("tune", frequency_hz=2.4e9)["deployment"]["certificate"]["measured"]


def test_an_unmet_beam_keeps_its_main_lobe_and_its_level_and_is_told_if_more_rounds_can_help(scanned):
    first = scanned.deploy(sidelobe_db=-70, allow_unmet=True)["certificate"]
    found = scanned.refine(rounds=1)
    assert found["final"]["certified_db"] == found["certificate"]["peak_sidelobe_db"]
    assert "refine again" not in found["notes"][-1]
    assert scanned.rollback()["certificate"]["peak_sidelobe_db"] == pytest.approx(first["peak_sidelobe_db"])


@pytest.mark.parametrize(("share", "is_worth_it"), [(0.51, True), (0.49, False)])
def test_more_rounds_are_advised_if_twice_the_last_win_would_do(share, is_worth_it):
    plan = SimpleNamespace(certificate=SimpleNamespace(margin_db=-2.0), result=SimpleNamespace(gap_db={}))
    assert ("refine again" in why_unmet(plan, 2 * share, True)) == is_worth_it
