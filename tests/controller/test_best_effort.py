"""No dead ends: a refusal names the largest cause, and offers the beam that is expected to come nearest."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal.windows import chebwin
from support import LINE, STEPS, db, driver_of, loop_of, phaser_toml, short_and_long, true_level_db

from beamctl.controller._loop.monitor import Monitor
from beamctl.core import InfeasibleError
from beamctl.sim import PHASER_ERRORS, SimulatedPhaser

DESK = "[uncertainty]\nreflection_db = -22\n[calibration]\nsource_distance_m = 1.0\n"
NOTCH = [{"from_deg": 35, "to_deg": 45, "level_db": -42}]


@pytest.mark.parametrize("count", short_and_long(1, 10))
def test_a_phaser_on_a_desk_is_told_of_its_room_and_beats_a_corrected_chebyshev_taper(start, count):
    for seed in range(count):
        board = SimulatedPhaser(replace(PHASER_ERRORS, reflection_db=-25, source_distance_m=1.0), seed=seed)
        try:
            controller = start(phaser_toml(board) + DESK, state=f"state {seed}")
            controller.calibrate()
            with pytest.raises(InfeasibleError, match=r"is for reflections: .*reflection_db.*--allow-unmet"):
                controller.deploy()
            result = controller.deploy(allow_unmet=True)
            assert not result["certificate"]["valid"] and next(iter(result["gap_db"])) == "reflections"
            # ADI's scripts divide by what each element gave at broadside. This does so with no error at all.
            with warnings.catch_warnings(action="ignore"):
                theirs = chebwin(8, 20) / board.truth.arriving()
            ours_db, theirs_db = (
                true_level_db(board.truth, each, result) for each in (board.weights(), theirs)
            )
            assert ours_db <= min(theirs_db - 2, -20)
            controller.close()
        finally:
            board.close()


def test_a_notch_that_cannot_be_certified_is_truly_met_and_outlives_a_calibration_and_a_restart(start):
    toml = LINE + "[monitor]\nrecalibrate = true\n"
    controller = start(toml)
    controller.calibrate()
    with pytest.raises(InfeasibleError, match="is for drift: lower drift_percent"):
        controller.deploy(regions=NOTCH)
    result = controller.deploy(regions=NOTCH, allow_unmet=True)
    driver = driver_of(controller)
    levels = db(driver.truth.response([0, *np.linspace(35, 45, 50)]) @ driver.weights)
    assert levels[1:].max() - levels[0] < -42 and true_level_db(driver.truth, driver.weights, result) < -20
    assert not result["certificate"]["met"] and "expected to come nearest" in result["notes"][0]
    Monitor(loop_of(controller)).check()
    assert len(controller.history()["calibrations"]) == 1
    renewed = controller.calibrate()
    assert renewed["problem"] is None and renewed["deployment"]["request"]["allow_unmet"]
    controller = start(toml)
    Monitor(loop_of(controller)).check(repair=False)
    status = controller.status()
    assert status["state"] == "unmet" and status["deployment"]["weights"] == renewed["deployment"]["weights"]


@pytest.mark.parametrize(
    "shape",
    [
        {"shape": "difference"},
        {"cover": [{"from_deg": -10, "to_deg": 10, "ripple_db": 4}]},
        {"method": "c2word"},
        {"band_hz": [2.08e9, 2.12e9], "probability": 0.99},
        {"sidelobe_db": "best", "envelope": {"points": [[12, -20], [60, -35]]}},
    ],
)
def test_every_kind_of_beam_has_a_best_effort_with_low_modelled_sidelobes(start, shape):
    controller = start(LINE + "[uncertainty]\ngain_db = 1\nphase_deg = 6\n")
    result = controller.preview(**{"sidelobe_db": -30, "allow_unmet": True} | shape)
    assert result["certificate"]["modelled_sidelobe_db"] < -20 < result["certificate"]["peak_sidelobe_db"]


def test_a_mask_that_can_be_certified_gets_the_same_beam_either_way(start):
    controller = start(LINE + STEPS + "[uncertainty]\ngain_db = 0.2\ncoupling_db = -45\n")
    plain, allowed = (controller.preview(allow_unmet=flag) for flag in (False, True))
    certificate = plain["certificate"]
    assert plain["codes"] == allowed["codes"] and list(plain["gap_db"]) == ["gain and phase", "coupling"]
    gap_db = certificate["peak_sidelobe_db"] - certificate["typical_sidelobe_db"]
    assert sum(plain["gap_db"].values()) == pytest.approx(gap_db, abs=0.02)


def test_a_refusal_names_the_notch_that_best_cannot_have_and_a_taper_that_errors_do_not_explain(start):
    controller = start(LINE.replace("16", "8") + "[uncertainty]\ngain_db = 0.3\nphase_deg = 2\n")
    with pytest.raises(
        InfeasibleError, match=r"-2\d\.\d+ dB can be reached in the regions; limited by uncertainty"
    ):
        controller.preview(sidelobe_db="best", regions=NOTCH)
    with pytest.raises(InfeasibleError, match="limited by taper"):
        controller.preview(sidelobe_db=-40, max_taper_db=3)
