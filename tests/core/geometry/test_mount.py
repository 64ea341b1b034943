"""Mounts and attitudes, against SciPy's rotations and against cases that can be seen by eye."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from beamctl.core import InputError, Mount


@pytest.mark.parametrize(
    ("mount", "sky_deg", "attitude_deg", "expected"),
    [
        (Mount(), (90, 0), (0, 0, 0), [1, 0, 0]),
        (Mount(), (0, 0), (0, 0, 0), [0, 1, 0]),
        (Mount(), (270, 120), (0, 0, 0), [0.5, 0, 0.75**0.5]),
        (Mount(135, 40), (135, 40), (0, 0, 0), [0, 0, 1]),
        (Mount(0, 0), (0, 90), (0, 0, 0), [0, 1, 0]),
        (Mount(0, 0), (0, 0), (0, 0, 0), [0, 0, 1]),
        (Mount(), (90, 0), (90, 0, 0), [0, 1, 0]),
        (Mount(), (0, 90), (0, 30, 0), [0, 0.5, 0.75**0.5]),
        (Mount(), (0, 90), (0, 0, 30), [-0.5, 0, 0.75**0.5]),
    ],
)
def test_plain_cases(mount, sky_deg, attitude_deg, expected):
    assert mount.toward(*sky_deg, attitude_deg).unit_vectors[0] == pytest.approx(expected, abs=1e-9)


def test_any_mount_on_any_vehicle_agrees_with_rotations_in_north_east_down():
    rng = np.random.default_rng(0)
    for _ in range(200):
        bearing, height, roll, azimuth, elevation = rng.uniform(-1, 1, 5) * [180, 90, 180, 180, 90]
        attitude = tuple(rng.uniform(-1, 1, 3) * [180, 80, 180])
        ray = Rotation.from_euler("ZY", [azimuth, elevation], degrees=True).apply([1, 0, 0])
        vehicle = Rotation.from_euler("ZYX", attitude, degrees=True)
        face = vehicle * Rotation.from_euler("ZYX", [bearing, height, roll], degrees=True)
        ahead, right, down = face.inv().apply(ray)
        found = Mount(bearing, height, roll).toward(azimuth, elevation, attitude)
        # With +z ahead and +y up, +x is to the left.
        assert found.unit_vectors[0] == pytest.approx([-right, -down, ahead], abs=1e-9)


def test_the_way_back_to_the_sky():
    mount = Mount(200, 35, 12)
    assert mount.in_sky(mount.toward(170, 50)) == pytest.approx((170, 50))
    with pytest.raises(InputError, match="height"):
        Mount(0, 91)
