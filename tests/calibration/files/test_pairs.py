"""Readings in pairs, 180° apart."""

import numpy as np
import pytest

from beamctl.calibration import read_measurements
from beamctl.core import InputError, line_array

ARRAY, GAINS, LEAK = line_array(3, frequency_hz=3e9), np.array([1, 0.8j, -0.9]), 0.1 + 0.05j


def long_table(settings=(0, 180), signs=(1, -1)):
    readings = zip(settings, signs, strict=True)
    rows = (f"{n},{flip},{sign * g + LEAK}" for flip, sign in readings for n, g in enumerate(GAINS, 1))
    return "\n".join(["element,flip_deg,response", *rows])


@pytest.mark.parametrize("form", ["long", "wide", "analyser"])
def test_what_both_readings_hold_cancels(tmp_path, form):
    if form == "analyser":
        for n, gain in enumerate(GAINS, 1):
            for flip, value in ((0, LEAK + gain), (180, LEAK - gain)):
                (tmp_path / f"ch{n}_{flip}.s2p").write_text(
                    f"# GHz S RI R 50\n3 0 0 {value.real} {value.imag} 0 0 0 0"
                )
    else:
        rows = (f"0,{flip}," + ",".join(map(str, LEAK + sign * GAINS)) for flip, sign in ((1, -1), (0, 1)))
        wide = "\n".join(["angle_deg,flip,ch1,ch2,ch3", *rows])
        (tmp_path / "a.csv").write_text(long_table() if form == "long" else wide)
    found = read_measurements([tmp_path], ARRAY)
    (snapshot,) = found.snapshots
    assert snapshot.values == pytest.approx(GAINS) and snapshot.one_at_a_time is False
    assert "pairs 180° apart" in found.read[-1] and snapshot.paired
    if form == "analyser":
        (tmp_path / "ch2_180.s2p").unlink()
        with pytest.raises(InputError, match="ch2 needs one file at 0° and one at 180°"):
            read_measurements([tmp_path], ARRAY)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (long_table(signs=(1, 1)), "not opposed"),
        (
            long_table().replace(str(-GAINS[1] + LEAK), str(1j * GAINS[1] + LEAK)),
            "least of all for element 2",
        ),
        (long_table(settings=(0, 90)), "must be 0 for one reading"),
        (long_table((0, 180, 0), (1, -1, 1)), "needs one at 180°"),
    ],
)
def test_readings_that_are_no_pairs_are_refused(tmp_path, text, cause):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_measurements([tmp_path / "a.csv"], ARRAY)
