"""IQ recordings: each format, each fault, and the conventions of SigMF's spatial extension."""

import json
import subprocess
import sys

import numpy as np
import pytest
from digital import LINE, samples_of, write_sigmf
from support import short_and_long

from beamctl.calibration import ReadOptions, estimate, find_in_recording, read_measurements, verify
from beamctl.core import SPEED_OF_LIGHT, InputError, Uncertainty

RNG = np.random.default_rng(5)
GAINS = 10 ** (RNG.uniform(-4, 4, 8) / 20) * np.exp(2j * np.pi * RNG.random(8))


def recorded(angle_deg=0.0, **options):
    return samples_of(LINE.response(angle_deg), gains=GAINS, **options)


def gain_error(*paths, **options):
    ratio = estimate(LINE, read_measurements(paths, LINE, ReadOptions(**options))).gains / GAINS
    return np.abs(ratio / ratio.mean() - 1).max()


def collection(folder, samples, order=range(8)):
    for n in range(8):
        write_sigmf(folder / f"ch{n}", samples[:, n : n + 1], **{"spatial:channel_index": n})
    streams = [{"name": f"ch{n}", "hash": "0"} for n in order]
    (folder / "all.sigmf-collection").write_text(json.dumps({"collection": {"core:streams": streams}}))
    return folder / "all.sigmf-collection"


@pytest.mark.parametrize("tone", [False, True])
@pytest.mark.parametrize("datatype", ["cf32_le", "cf64_be", "ci16_le", "cu8"])
def test_an_interleaved_recording_gives_the_gains(tmp_path, datatype, tone):
    assert gain_error(write_sigmf(tmp_path / "a", recorded(tone=tone), datatype)) < 0.004


def test_a_collection_an_archive_a_folder_and_numpy_files_give_the_same(tmp_path):
    import sigmf

    samples = recorded(20)
    (tmp_path / "set").mkdir()
    whole = collection(tmp_path / "set", samples, [3, 1, 0, 2, 7, 6, 5, 4])
    sigmf.fromfile(write_sigmf(tmp_path / "a", samples)).archive(str(tmp_path / "packed.sigmf"))
    np.save(tmp_path / "rows.npy", samples.astype("c8"))
    np.save(tmp_path / "columns.npy", samples.T.copy())
    names = "set", "packed.sigmf", "rows.npy", "columns.npy", "a.sigmf-data"
    for paths in ([whole], *([tmp_path / name] for name in names), sorted(tmp_path.glob("a.*"))):
        assert len(read_measurements(paths, LINE, ReadOptions(source_deg=(20,))).snapshots) == 16
        assert gain_error(*paths, source_deg=(20,)) < 0.004


def test_unequal_noise_does_not_bias_a_weak_source(tmp_path):
    assert gain_error(write_sigmf(tmp_path / "a", recorded(snr_db=-3, count=400_000, tone=True))) < 0.01


def test_the_bound_from_pieces_covers_a_later_recording_and_not_a_changed_array(tmp_path):
    def measured(name, samples):
        return read_measurements([write_sigmf(tmp_path / name, samples)], LINE)

    found = estimate(LINE, measured("a", recorded()))
    assert verify(found, measured("b", recorded(seed=1)))["passed"]
    assert not verify(found, measured("c", recorded(seed=1) * np.exp(0.05j * (np.arange(8) == 2))))["passed"]


@pytest.mark.parametrize("direction", [1, -1])
def test_a_bearing_runs_clockwise_from_x_with_the_line_along_y(tmp_path, direction):
    """Worked out in SigMF's own axes, with the channels numbered from either end."""
    wavelength = SPEED_OF_LIGHT / 2.4e9
    points = np.outer(direction * (np.arange(8) - 3.5) * wavelength / 2, [0, 1, 0])
    toward = [np.cos(np.radians(25)), -np.sin(np.radians(25)), 0]
    samples = samples_of(np.exp(2j * np.pi * points @ toward / wavelength), gains=GAINS)
    capture = {"spatial:emitter_bearing": {"azimuth": 25}}
    placed = capture | {"spatial:element_geometry": [{"point": each} for each in points.tolist()]}
    assert gain_error(write_sigmf(tmp_path / "a", samples, captures=[placed])) < 0.004
    if direction == 1:
        note = {"core:sample_start": 0, "core:sample_count": 16000, "spatial:signal_azimuth": 25}
        assert gain_error(write_sigmf(tmp_path / "b", samples, captures=[capture])) < 0.004
        assert gain_error(write_sigmf(tmp_path / "c", samples, annotations=[note])) < 0.004
    placed["spatial:element_geometry"] = [{"point": each} for each in (2 * points).tolist()]
    with pytest.raises(InputError, match="element_geometry"):
        gain_error(write_sigmf(tmp_path / "d", samples, captures=[placed]))


def test_captures_at_many_bearings_are_a_scan(tmp_path):
    angles = range(-60, 61, 10)
    samples = np.vstack([recorded(angle, count=4096, seed=angle + 60) for angle in angles])
    captures = [
        {"core:sample_start": 4096 * n, "spatial:emitter_bearing": {"azimuth": -angle}}
        for n, angle in enumerate(angles)
    ]
    found = read_measurements([write_sigmf(tmp_path / "a", samples, captures=captures)], LINE)
    assert [each.angle_deg for each in found.snapshots] == list(angles)
    assert estimate(LINE, found).sector_deg == (-60, 60)


def smoothed(samples):
    return sum(np.roll(samples, shift, axis=0) for shift in range(10)) / 3


def skewed(samples, channel=2, lag=3):
    samples[:, channel] = np.roll(samples[:, channel], lag)
    return samples


def delayed(samples, lag, channels=(3,)):
    turns = np.exp(-2j * np.pi * lag * np.fft.fftfreq(len(samples)))
    for channel in channels:
        samples[:, channel] = np.fft.ifft(np.fft.fft(samples[:, channel]) * turns)
    return samples


def slipped(samples):
    samples[8000:, 4] = np.roll(samples[8000:, 4], 3)
    return samples


def clipped(samples, limit):
    return samples.copy().view(float).clip(-limit, limit).view(complex)


@pytest.mark.parametrize(
    ("samples", "cause"),
    [
        (lambda: clipped(recorded(), 2.0), "clipping"),
        (lambda: clipped(recorded(tone=True), 1.2), "clipping"),
        (lambda: skewed(recorded()), r"channel 3 is out of step, by \+3"),
        (lambda: skewed(recorded(), int(np.abs(GAINS).argmax()), -700), "out of step, by -700"),
        (lambda: skewed(smoothed(recorded()), 5, 1), r"channel 6 is out of step, by \+1"),
        (lambda: samples_of(LINE.response([0, 30]) * [[1], [0.2]], gains=GAINS), "more than one source"),
        (lambda: delayed(recorded(), 0.3), r"channel 4 is out of step, by \+0\.3 "),
        (lambda: delayed(recorded(), -0.08, [int(np.abs(GAINS).argmax())]), r"out of step, by -0\.08 "),
        (lambda: delayed(recorded(), 0.3, [0, 1, 2]), "out of step"),
        (lambda: skewed(recorded(), 2, 5000), "channel 3 is as strong as the others"),
        (lambda: slipped(recorded()), "channel 5 is"),
        (lambda: recorded(snr_db=-60), "no signal"),
        (lambda: 0 * recorded(), "no signal"),
        (lambda: recorded() * np.where(np.arange(8) == 4, np.nan, 1), "channel 5 holds NaN"),
        (lambda: recorded()[:, :5], "5 channels"),
        (lambda: recorded()[:100], "100 samples"),
    ],
)
def test_each_fault_is_named(tmp_path, samples, cause):
    with pytest.raises(InputError, match=cause):
        gain_error(write_sigmf(tmp_path / "a", samples()))


@pytest.mark.parametrize("seeds", short_and_long(4, 100))
def test_sound_recordings_raise_no_alarm(tmp_path, seeds):
    for seed in range(seeds):
        samples = recorded(tone=seed % 2, seed=seed, snr_db=10 + seed % 5 * 10)
        path = write_sigmf(tmp_path / "a", smoothed(samples) / 3 if seed % 4 > 1 else samples, "ci16_le")
        assert len(read_measurements([path], LINE).notes) == 1


def test_what_does_no_harm_is_accepted(tmp_path):
    assert gain_error(write_sigmf(tmp_path / "a", delayed(recorded(), 0.02))) < 0.004
    assert gain_error(write_sigmf(tmp_path / "b", delayed(smoothed(smoothed(recorded())), 0.1))) < 0.01
    late_start = np.vstack([samples_of(np.zeros(8), 8192, gains=GAINS), recorded(count=8192)])
    assert gain_error(write_sigmf(tmp_path / "c", late_start)) < 0.005
    dead = samples_of(np.arange(8) != 2, gains=GAINS)
    assert list(estimate(LINE, read_measurements([write_sigmf(tmp_path / "d", dead)], LINE)).dead) == [3]


def test_a_dc_offset_is_left_out_unless_it_is_the_source(tmp_path):
    assert gain_error(write_sigmf(tmp_path / "a", recorded() + RNG.normal(size=8))) < 0.004
    assert gain_error(write_sigmf(tmp_path / "b", GAINS + 0.1 * recorded(snr_db=-60) / 1000)) < 0.004


def test_the_frequency_must_be_the_arrays(tmp_path):
    path = write_sigmf(tmp_path / "a", recorded(), captures=[{"core:frequency": 433e6}])
    with pytest.raises(InputError, match=r"4\.33e\+08 Hz.*--frequency-hz"):
        gain_error(path)
    assert gain_error(path, frequency_hz=2.4e9) < 0.004


def test_damaged_files_are_refused_by_name(tmp_path):
    path = write_sigmf(tmp_path / "a", recorded())
    whole = path.read_text()
    for text in (
        "",
        "[]",
        "{}",
        whole[:50],
        whole.replace("cf32_le", "rf32_le"),
        whole.replace(": 8", ": 0"),
    ):
        path.write_text(text)
        with pytest.raises(InputError, match=r"a\.sigmf-meta"):
            gain_error(path)
    path.write_text(whole)
    path.with_suffix(".sigmf-data").unlink()
    with pytest.raises(InputError, match="not there"):
        gain_error(path)


def test_find_reads_a_recording_in_any_order_of_channels(tmp_path):
    samples = samples_of(LINE.response([-10, -3, 40]) * [[1], [0.5], [0.1]])
    path = write_sigmf(tmp_path / "a", samples[:, [1, 0, 2, 3, 4, 5, 6, 7]])
    options = ReadOptions(element_order=(2, 1, 3, 4, 5, 6, 7, 8))
    heard = find_in_recording(path, LINE, Uncertainty(), options)
    assert [each.angle_deg for each in heard.sources] == pytest.approx([-10, -3, 40], abs=0.2)
    assert [each.level_db for each in heard.sources] == pytest.approx([0, -6, -20], abs=0.5)
    assert "plane wave" in find_in_recording(path, LINE, Uncertainty()).notes[0]


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
@pytest.mark.parametrize("suffix", [".sigmf-meta", ".npy"])
@pytest.mark.parametrize("gigabytes", short_and_long(0.25, 10))
def test_a_long_recording_is_read_in_little_memory(tmp_path, suffix, gigabytes):
    """All but 16 stretches are holes in the file, so that it takes no room on the disk."""
    samples = recorded().astype("c8")
    count = int(gigabytes * 1e9) // 64
    path = write_sigmf(tmp_path / "a", samples).with_suffix(suffix)
    if suffix == ".npy":
        values = np.lib.format.open_memmap(path, "w+", "c8", (count, 8))
    else:
        values = np.memmap(path.with_suffix(".sigmf-data"), "c8", "w+", shape=(count, 8))
    for piece in range(16):
        values[piece * count // 16 + 9 :][: len(samples)] = recorded(seed=piece)
    values.flush()
    script = (
        "import re, sys; from beamctl.calibration import *; from beamctl.core import *\n"
        "peak = lambda: int(re.search(r'VmHWM:\\s*(\\d+)', open('/proc/self/status').read())[1])\n"
        "print(len(read_measurements(sys.argv[1:], line_array(8)).snapshots), peak())"
    )
    done = subprocess.run([sys.executable, "-c", script, path], capture_output=True, text=True, timeout=900)
    pieces, peak_kb = map(int, done.stdout.split())
    assert pieces == 16 and peak_kb < 240_000, done.stderr
