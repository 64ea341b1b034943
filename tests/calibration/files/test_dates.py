"""A calibration is as old as the measurements behind it."""

import os
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from support import noise

from beamctl.calibration import ReadOptions, estimate, read_measurements
from beamctl.core import InputError, line_array

ARRAY = line_array(6, frequency_hz=1e9)


def day(number):
    return datetime(2020, 3, number, 12, tzinfo=UTC)


def run_file(folder, written, angle_deg=0, time="", error=0.003):
    values = ARRAY.response(angle_deg) * (1 + noise(np.random.default_rng(written), error, 6))
    rows = [f"{n},{angle_deg},{v.real},{v.imag},{time}" for n, v in enumerate(values, 1)]
    path = folder / f"{written}.csv"
    path.write_text("\n".join(["element,angle_deg,re,im,time", *rows]))
    os.utime(path, (day(written).timestamp(),) * 2)
    return path


def made(paths, **options):
    found = estimate(ARRAY, read_measurements(paths, ARRAY, ReadOptions(**options)))
    return datetime.fromisoformat(found.created)


@pytest.mark.parametrize(
    ("time", "expected"),
    [("", 9), ("noon", 9), ("12.5", 9), (day(2).isoformat(), 2), (day(20).isoformat(), 9)],
)
def test_a_run_has_the_time_of_its_column_but_none_later_than_its_file(tmp_path, time, expected):
    assert made([run_file(tmp_path, 9, time=time)]) == day(expected)


def test_runs_last_held_at_the_latest_that_is_used(tmp_path):
    for written in range(1, 7):
        run_file(tmp_path, written)
    run_file(tmp_path, 9, error=0.3)
    assert made([tmp_path]) == day(6)


def test_a_scan_is_as_old_as_its_first_angle(tmp_path):
    assert made([run_file(tmp_path, n + 3, angle_deg=10 * n - 40) for n in range(9)]) == day(3)


def test_the_operator_can_say_when_it_was_but_not_in_the_future(tmp_path):
    assert made([run_file(tmp_path, 9)], measured=day(20)) == day(20)
    for moment in (datetime.now(UTC) + timedelta(minutes=1), datetime.min, datetime.max):
        with pytest.raises(InputError, match="between 1971 and now"):
            ReadOptions(measured=moment)
