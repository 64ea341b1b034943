import pytest

from beamctl.calibration import Waypoint, read_track
from beamctl.core import InputError


def read(tmp_path, text):
    (tmp_path / "pass.csv").write_text(text)
    return read_track(tmp_path / "pass.csv")


@pytest.mark.parametrize(
    ("text", "last"),
    [
        ("time_s,steer_deg\n0,1\n0.5,2\n", Waypoint(0.5, steer_deg=2)),
        ("t (ms);Steer (deg);Steer elevation (deg)\n0;1;3\n500;2,5;4\n", Waypoint(0.5, steer_deg=(2.5, 4))),
        ("time_s,beam\n0,a\n1,b\n", Waypoint(1, name="b")),
        ("Time,Az,El,Range km\n0,10,5,900\n2,12,6,880\n", Waypoint(2, sky_deg=(12, 6))),
        ("time_s,azimuth,elevation,heading,roll\n0,1,2,3,4\n", Waypoint(0, False, (1, 2), (3, 0, 4))),
        ("time_utc,steer_deg\n2030-01-01 00:00:01,7\n", Waypoint(1893456001, True, steer_deg=7)),
        ("time,steer_deg\n2030-01-01T01:00:01+01:00,7\n", Waypoint(1893456001, True, steer_deg=7)),
        ("time,steer_deg\n1893456001,7\n", Waypoint(1893456001, True, steer_deg=7)),
    ],
)
def test_each_layout(tmp_path, text, last):
    assert read(tmp_path, text)[-1] == last


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time_s,steer_deg\n1,1\n1,2\n", "not later"),
        ("time_s,azimuth_deg\n0,1\n", "go together"),
        ("time_s,steer_deg,beam\n0,1,a\n", "only one of"),
        ("time_s,steer_rad\n0,1\n", "degrees"),
        ("time_s,steer_deg\n0,nan\n", "steer_deg"),
        ("time_s,steer_deg,pitch\n0,1,2\n", "attitude"),
        ("time_s,azimuth,elevation\n0,1,200\n", "beyond"),
        ("time_utc,steer_deg\n31-01-2030 10:00,1\n", "no date"),
        ("steer_deg\n1\n", "time_s"),
    ],
)
def test_each_refusal_names_its_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)
