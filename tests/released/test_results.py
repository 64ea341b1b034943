"""Seeded results are those that a release gave.

A proof of given weights repeats to rounding. A search may take another path on another processor, so it is
held to its gain and its verdict.
"""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import released_requests
import released_results
from support import short_and_long, weights_of

from beamctl.calibration import load_calibration
from beamctl.core import certify, synthesise

HERE = Path(__file__).parent
FIRST, SECOND = (
    json.loads((HERE / release / "results.json").read_text()) for release in ("517ed70", "af9f843")
)
REQUESTS = json.loads((HERE / "af9f843" / "requests.json").read_text())["requests"]
BEAMS = [("517ed70", name) for name in FIRST["beams"]] + [("af9f843", name) for name in SECOND["beams"]]
PROVEN = ("margin_db", "peak_sidelobe_db")
KNOWN_LOSSES_DB = {"seed 39, best": 0.45}
"""Where that release's search happened on better codes than today's finds. The aim is 0.3 dB for all."""
GAINS = ("wng_db", "gain_loss_db", "worst_gain_loss_db")


@pytest.fixture(scope="module")
def recorded():
    """By release and name: the problem, and the result that it got."""
    paths = HERE.glob("517ed70/calibrations/*")
    files = {path.stem.replace("-", " "): load_calibration(path) for path in paths}
    # That release gave measured coupling no margin.
    old = files["runs and coupling"]
    files["runs and coupling"] = replace(old, coupling=old.coupling * 10 ** (-0.5 / 20))
    first = released_results.problems(files)
    paths = HERE.glob("af9f843/calibrations/*")
    second = released_results.problems(
        {path.stem.replace("-", " "): load_calibration(path) for path in paths}
    )
    return {("517ed70", name): (first[name], result) for name, result in FIRST["beams"].items()} | {
        ("af9f843", name): (second[name], result) for name, result in SECOND["beams"].items()
    }


def test_every_estimator_finds_what_it_found():
    for name, found in released_results.calibrations().items():
        new, old = released_results.figures(found), FIRST["calibrations"][name]
        if found.confirms_scan:
            # Gains that agree with their scan's are no longer taken up, so the bound is narrower.
            assert new[0] < SECOND["calibrations"][name][0]
            continue
        assert new == pytest.approx(SECOND["calibrations"][name], rel=1e-3, abs=2e-3)
        if "angles" in name:
            # A scan has more models to choose from now, and may use the source's level.
            assert new[:2] == pytest.approx(old[:2], rel=0.15) and new[2:] == pytest.approx(old[2:], abs=0.05)
        else:
            assert new == pytest.approx(old, rel=1e-4, abs=2e-3)


@pytest.mark.parametrize("key", BEAMS, ids=" ".join)
def test_recorded_weights_get_their_recorded_certificate(recorded, key):
    (array, beam, uncertainty, _), result = recorded[key]
    old = result["certificate"]
    beam = replace(beam, sidelobe_db=old["sidelobe_db"], mainlobe_deg=old["mainlobe_deg"])
    new = certify(array, beam, weights_of(result), uncertainty).certificate.to_dict()
    # Two proofs may each stop anywhere within their tolerance of the truth.
    tolerance_db = 0.01 if array.is_planar or beam.band_hz else 0.002
    assert [new[name] for name in PROVEN] == pytest.approx([old[name] for name in PROVEN], abs=tolerance_db)
    assert [new[name] for name in GAINS] == pytest.approx([old[name] for name in GAINS], abs=1e-3)
    assert new["met"] == old["met"]
    assert set(new["covers"]) >= set(old["covers"])
    # A hidden lobe is found by a search, so its angle repeats to hundredths of a degree only.
    assert {text.split(" dB at ")[0] for text in new["not_covered"]} >= {
        text.split(" dB at ")[0] for text in old["not_covered"]
    }
    if old.get("hidden_lobe_deg") is not None:
        assert np.abs(new["hidden_lobe_deg"]) == pytest.approx(np.abs(old["hidden_lobe_deg"]), abs=0.01)


@pytest.mark.parametrize("key", BEAMS, ids=" ".join)
def test_synthesis_does_as_well_as_it_did(recorded, key):
    problem, old = recorded[key]
    new = synthesise(*problem)
    assert new.certificate.met == old["certificate"]["met"]
    if new.shortfall is None:
        assert new.certificate.sidelobe_db == pytest.approx(old["certificate"]["sidelobe_db"], abs=0.05)
        assert new.certificate.wng_db >= old["certificate"]["wng_db"] - (0.3 if old["codes"] else 0.03)
    else:
        assert new.shortfall.cause == old["shortfall"]["cause"]
        assert new.shortfall.reachable_db == pytest.approx(old["shortfall"]["reachable_db"], abs=0.05)


@pytest.mark.parametrize("every", short_and_long(23, 1))
def test_levels_and_gains_of_every_kind_of_request_are_no_worse(every):
    """The lowest level is held to its level. Any other request is held to its gain, or its EIRP."""
    worse_db = {"level": [], "gain": []}
    for name, request in list(released_requests.requests().items())[::every]:
        old, new = REQUESTS[name], released_requests.figures(synthesise(*request))
        assert new["met"] or not old["met"], name
        if name.endswith("best") or not old["met"]:
            kind, loss_db = "level", new["level_db"] - old["level_db"]
        elif request[1].objective == "eirp":
            kind, loss_db = "gain", new["eirp_loss_db"] - old["eirp_loss_db"]
        else:
            kind, loss_db = "gain", old["wng_db"] - new["wng_db"]
        assert loss_db <= KNOWN_LOSSES_DB.get(name, 0.3), name
        worse_db[kind].append(loss_db)
    # Levels are stated to a hundredth of a decibel.
    assert max(map(np.median, worse_db.values())) < 0.015
