"""Layouts that other people's files have. Each is made here, as small as shows its point."""

import json

import numpy as np
import pytest
from scipy.io import savemat
from support import noise

from beamctl.calibration import ReadOptions, read_element_pattern, read_measurements
from beamctl.core import Array, Beam, Directions, InputError, line_array, synthesise

FOUR = "[array]\nfrequency_hz = 3e9\nelements = 4\nspacing_wavelengths = 0.5\n"
ARRAY = line_array(4, frequency_hz=3e9)
GAINS = np.array([1, 0.9, 1.1, 1]) * np.exp(1j * np.radians([0, 20, -35, 10]))
ANGLES = np.arange(-30, 31, 10)


@pytest.fixture
def estimate(cli, tmp_path):
    # With no error at all, the lowest level that `estimate` reports is slow to prove.
    (tmp_path / "a.toml").write_text(FOUR + "[uncertainty]\nreflection_db = -30\n")
    return lambda *words: cli("estimate", "a.toml", *words, "--out", "c.json")


def has_the_gains(done):
    assert done.status == 0, done.errors
    phases = np.subtract(done.out["phase_deg"], done.out["phase_deg"][0])
    return phases == pytest.approx([0, 20, -35, 10], abs=0.5)


def folders(root, name, angles):
    for number, angle in enumerate(angles):
        folder = root / "scan" / name.format(angle=angle, number=number).replace("~-", "m").replace("~", "p")
        folder.mkdir(parents=True)
        for element, value in enumerate(GAINS * ARRAY.response(angle) * (1 + 1e-4 * number * GAINS), 1):
            (folder / f"{element}.s2p").write_text(
                f"# GHz S RI R 50\n3 0 0 {value.real} {value.imag} 0 0 0 0"
            )


@pytest.mark.parametrize("name", ["az_{angle}deg", "run{number}_theta={angle}", "{angle}", "ang_~{angle}"])
def test_a_folder_for_each_angle_is_refused_and_then_read_by_its_name(estimate, tmp_path, name):
    folders(tmp_path, name, ANGLES)
    refused = estimate("scan")
    assert refused.status == 2 and "--angles-in-names" in refused.errors[0]
    done = estimate("scan", "--angles-in-names")
    assert has_the_gains(done) and done.out["sector_deg"] == [-30, 30]


@pytest.mark.parametrize(
    ("angles", "are_repeats"),
    [
        ([0, 1, 2, 3, 4], True),
        ([0, 1.5, 3, 4.5, 6], False),
        ([0, 6, 1.5, 4.5, 3], True),
        ([0, 18, 6, 12], True),
        ([0, 24, 8, 16], False),
        ([0, 0.2, 25, 0.1, -0.2], True),
    ],
)
def test_runs_that_differ_by_a_large_or_an_ordered_slope_are_no_repeats(
    estimate, tmp_path, angles, are_repeats
):
    folders(tmp_path, "run{number}", angles)
    assert ("are no repeats" not in "".join(estimate("scan").errors)) == are_repeats


def test_a_tab_after_each_comma_is_padding(estimate, tmp_path):
    rows = [f"{n},\t{g.real},\t{g.imag},\tok,\t" for n, g in enumerate(GAINS, 1)]
    (tmp_path / "r.csv").write_text("\n".join(["antenna,re,im,note,extra", *rows]))
    assert has_the_gains(estimate("r.csv"))


@pytest.mark.parametrize("delimiter", [" ", ","])
@pytest.mark.parametrize("between", [" ", ",", ", "])
def test_numpys_text_is_read_whatever_divides_its_header(estimate, tmp_path, delimiter, between):
    table = np.column_stack([np.arange(1, 5), GAINS.real, GAINS.imag])
    np.savetxt(tmp_path / "r.txt", table, delimiter=delimiter, header=between.join(["element", "re", "im"]))
    assert has_the_gains(estimate("r.txt"))


@pytest.mark.parametrize("delimiter", [" ", ","])
def test_numpys_complex_text_is_read_as_its_array_would_be(estimate, tmp_path, delimiter):
    for values, options in [
        (GAINS, ()),
        (GAINS * (1 + 1e-4 * np.eye(3, 4)), ("--source-deg", 0)),
        (GAINS * ARRAY.response(ANGLES), ("--sweep-deg", -30, 30, 10)),
    ]:
        np.savetxt(tmp_path / "r.txt", values, delimiter=delimiter)
        assert has_the_gains(estimate("r.txt", *options))


def wide(path, first, angles, values):
    header = ",".join([first, *(f"re{n},im{n}" for n in range(1, values.shape[1] + 1))])
    table = np.column_stack([angles, np.ascontiguousarray(values).view(float)])
    np.savetxt(path, table, delimiter=",", header=header, comments="")


def test_an_unknown_first_column_is_not_guessed_to_be_the_angle(estimate, tmp_path):
    wide(tmp_path / "r.csv", "offset", ANGLES, GAINS * ARRAY.response(ANGLES))
    assert "--column 'offset=angle_deg'" in estimate("r.csv").errors[0]
    assert has_the_gains(estimate("r.csv", "--column", "offset=angle_deg"))


@pytest.mark.parametrize("is_ring", [True, False])
def test_shuffled_channels_are_named_and_can_be_put_in_order(cli, tmp_path, is_ring):
    turns = np.arange(5) * 2 * np.pi / 5
    positions = 0.4 * np.column_stack([np.sin(turns), 0 * turns, np.cos(turns)])
    positions = positions if is_ring else line_array(5).positions
    (tmp_path / "a.toml").write_text(
        f"[array]\nfrequency_hz = 1e9\npositions_wavelengths = {positions.tolist()}"
    )
    angles = np.arange(0, 360, 10) if is_ring else np.arange(-60, 61, 10)
    values = Array(positions).response(angles) * np.exp(1j * np.arange(5))
    wide(tmp_path / "r.csv", "angle_deg", angles, values[:, [2, 3, 0, 1, 4]])
    command = "estimate", "a.toml", "r.csv", "--out", "c.json"
    assert "elements 3, 4, 1, 2, 5 (--element-order 3,4,1,2,5)" in cli(*command).errors[0]
    assert cli(*command, "--element-order", "3,4,1,2,5").out["residual_percent"] < 0.1
    assert "each of the 5" in cli(*command, "--element-order", "3,4,1,2,2").errors[0]


@pytest.mark.parametrize(
    ("text", "kind"),
    [(json.dumps({"gain": [1, 2]}, indent=1), "JSON"), ('<?xml version="1.0"?>\n<a/>', "XML")],
)
def test_a_format_that_is_not_read_is_named(tmp_path, text, kind):
    (tmp_path / "r.dat").write_text(text)
    with pytest.raises(InputError, match=f"{kind} is not read"):
        read_measurements([tmp_path / "r.dat"], ARRAY)


def level_db(path, angle_deg, frequency_hz=3e9, **columns):
    pattern = read_element_pattern(path, frequency_hz, options=ReadOptions(columns=columns))
    toward = Directions.from_degrees([0, angle_deg])
    levels = pattern.values(toward.unit_vectors, np.radians([0, angle_deg]), ARRAY.facing)
    return float(20 * np.log10(np.abs(levels[1] / levels[0]).item()))


CUT = np.arange(-180, 180, 10)
CUT_DB = 8 * np.cos(np.radians(CUT)) + 15


def test_a_patterns_unknown_heading_is_asked_about_and_an_unmeasured_angle_is_skipped(tmp_path):
    rows = [
        f"{np.radians(a):.4f},{v + 17:.2f},{v + 16:.2f},{v + 18:.2f}"
        for a, v in zip(CUT, CUT_DB, strict=True)
    ]
    (path := tmp_path / "cut.csv").write_text(
        "\n".join(["pan_rad,snr_mean,snr_low,snr_high", "-3.3,,,", *rows])
    )
    # The first row of levels could pass for frequencies in GHz.
    with pytest.raises(InputError, match='"snr_mean" = "gain_db"'):
        level_db(path, 90, 24e9)
    assert level_db(path, 90, snr_mean="gain_db") == pytest.approx(-8, abs=0.02)


def test_two_planes_are_asked_about_and_a_summary_is_skipped(tmp_path):
    rows = [f"{a}\t{v:.2f}\t{v / 2:.2f}" for a, v in zip(CUT, CUT_DB, strict=True)]
    lines = ["Range 1.0", "Model : \t\t12", "", "Angle\tE\tH", *rows, "", "\tE\tH", "Width : \t80\t95"]
    (path := tmp_path / "cuts.txt").write_text("\n".join(lines))
    with pytest.raises(InputError, match="column 'E' or column 'H'"):
        level_db(path, 90)
    assert level_db(path, 90, E="gain_db") == pytest.approx(-8, abs=0.02)
    path.write_text("\n".join([*lines[:-3], "oops\t1\t2"]))
    with pytest.raises(InputError, match="'oops', not a finite number"):
        level_db(path, 90, E="gain_db")


def test_a_pattern_is_read_from_matlab_and_numpy(tmp_path):
    savemat(tmp_path / "cut.mat", {"angle_deg": CUT, "gain_db": CUT_DB, "frequency_hz": 3e9})
    np.save(tmp_path / "cut.npy", np.column_stack([CUT, CUT_DB]))
    assert level_db(tmp_path / "cut.mat", 90) == pytest.approx(-8, abs=0.02)
    with pytest.raises(InputError, match='"1" = "angle_deg"'):
        level_db(tmp_path / "cut.npy", 90)
    assert level_db(tmp_path / "cut.npy", 90, **{"1": "angle_deg", "2": "gain_db"}) == pytest.approx(
        -8, abs=0.02
    )


@pytest.mark.parametrize(
    ("quantity", "expected_db"),
    [
        ("Abs(V  )[V     ]", -6.02),
        ("Abs(E  )[V/m   ]", -6.02),
        ("Abs(Dir.)[      ]", -3.01),
        ("Abs(Q)[  ]", None),
    ],
)
def test_csts_linear_quantities_are_amplitudes_or_powers_as_they_say(tmp_path, quantity, expected_db):
    header = (
        f"Theta [deg.]  Phi [deg.]  {quantity} Abs(Theta)[] Phase(Theta)[deg.] Abs(Phi)[] Phase(Phi)[deg.]"
    )
    levels = 0.75 + 0.25 * np.cos(np.radians(2 * CUT))
    rows = [f"{a} 0 {v} {v} 0 0 0" for a, v in zip(CUT, levels, strict=True)]
    (path := tmp_path / "cst.txt").write_text("\n".join([header, "-" * 60, *rows]))
    if expected_db is None:
        with pytest.raises(InputError, match="amplitude or a power"):
            level_db(path, 90)
    else:
        assert level_db(path, 90) == pytest.approx(expected_db, abs=0.02)


def test_one_low_sample_of_a_pattern_is_no_second_lobe(tmp_path):
    angles = np.linspace(-90, 90, 81)
    table = np.column_stack([angles, 8 * np.cos(np.radians(angles)) - 0.5 * (angles == 0)])
    np.savetxt(tmp_path / "cut.csv", table, delimiter=",", header="angle_deg,gain_db")
    array = line_array(8, pattern=read_element_pattern(tmp_path / "cut.csv", 3e9))
    assert synthesise(array, Beam(sidelobe_db=-10)).certificate.met


@pytest.mark.parametrize("first", [0, 1])
def test_a_first_column_that_may_count_the_rows_is_not_taken_for_the_angle(estimate, tmp_path, first):
    runs = GAINS * (1 + 1e-4 * np.eye(5, 4))
    np.save(tmp_path / "r.npy", np.column_stack([np.arange(5) + first, runs]))
    assert "--source-deg if each row is a run" in estimate("r.npy").errors[0]
    assert has_the_gains(estimate("r.npy", "--source-deg", 0))


@pytest.mark.parametrize("header", ["", "angle_deg,ch1,ch2,ch3,ch4"])
def test_numpys_complex_text_may_begin_with_the_angle(estimate, tmp_path, header):
    table = np.column_stack([ANGLES, GAINS * ARRAY.response(ANGLES)])
    np.savetxt(tmp_path / "r.csv", table, delimiter=",", header=header)
    assert has_the_gains(estimate("r.csv"))


def test_one_folder_that_is_named_for_its_angle_is_not_taken_for_broadside(estimate, tmp_path):
    folders(tmp_path, "az_{angle}deg", [20])
    assert "--angles-in-names" in estimate("scan").errors[0]
    assert has_the_gains(estimate("scan", "--angles-in-names"))


def test_files_in_one_folder_may_give_both_their_angle_and_their_channel(estimate, tmp_path):
    folders(tmp_path, "az{angle}", ANGLES)
    for path in list(tmp_path.glob("scan/*/*.s2p")):
        path.rename(tmp_path / "scan" / f"{path.parent.name}_ch{path.name}")
    assert "--angles-in-names" in estimate("scan").errors[0]
    assert has_the_gains(estimate("scan", "--angles-in-names"))


def test_runs_that_contradict_their_angles_are_refused(estimate, tmp_path):
    folders(tmp_path, "{angle}", [-20, -10, 10, 20])
    for path in list(tmp_path.glob("scan/*")):
        path.rename(path.with_name(path.name.replace("-", "left_") + "deg"))
    assert "contradict their angles" in estimate("scan", "--angles-in-names").errors[0]


def test_a_hyphen_before_zero_may_be_no_minus_sign(estimate, tmp_path):
    folders(tmp_path, "az-{angle}", [0, 10, 20, 30, 40])
    assert "hyphen" in estimate("scan", "--angles-in-names").errors[0]


def test_elevations_that_jitter_do_not_stop_a_line_from_learning_its_pattern(estimate, cli, tmp_path):
    rng, angles = np.random.default_rng(0), np.arange(-40, 41, 4.0)
    elevations = rng.uniform(-1.8, 1.8, len(angles))
    values = GAINS * ARRAY.response(angles, elevations) * np.cos(np.radians(angles))[:, None] ** 2
    wide(
        tmp_path / "r.csv",
        "angle_deg,elevation_deg",
        np.c_[angles, elevations],
        values + noise(rng, 0.002, 21, 4),
    )
    assert estimate("r.csv").out["not_measured"] == [] and cli("verify", "c.json", "r.csv").status == 0


def test_a_level_that_jumps_is_smoothed_and_estimate_says_what_best_then_gives(estimate, cli, tmp_path):
    (tmp_path / "a.toml").write_text(FOUR.replace("elements = 4", "elements = 8"))
    rng, angles = np.random.default_rng(1), np.arange(-40, 41, 2.0)
    values = line_array(8).response(angles) @ (np.eye(8) + noise(rng, 0.2, 8, 8)) + noise(rng, 0.04, 41, 8)
    wide(tmp_path / "r.csv", "angle_deg", angles, values * 10 ** rng.uniform(-0.15, 0.15, (41, 1)))
    report = estimate("r.csv").out
    best = cli("synth", "a.toml", "--calibration", "c.json", "--sidelobe", "best").out["certificate"]
    assert not best["complete"] and "element pattern" in str(best["not_covered"])
    assert "a smooth curve" in str(report["notes"]) and 1 < report["level_db"] < 4
    assert report["best"]["sidelobe_db"] == pytest.approx(best["peak_sidelobe_db"], abs=0.1)
