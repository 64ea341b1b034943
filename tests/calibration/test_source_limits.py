"""The limits on recordings and on what gets a notch, each from both sides."""

from dataclasses import replace

import numpy as np
import pytest
from digital import LINE, samples_of, write_sigmf

from beamctl.calibration import read_measurements
from beamctl.calibration._iq.faults import calibration_faults
from beamctl.calibration._iq.pieces import Pieces
from beamctl.calibration._iq.signals import signals_in
from beamctl.calibration._sources.heard import Paths
from beamctl.calibration._sources.notch import targets_among
from beamctl.calibration._sources.sky import Sky
from beamctl.core import SPEED_OF_LIGHT, Beam, InputError, from_db, synthesise


def is_spoilt(pieces):
    return any(fault.spoils for fault in calibration_faults(signals_in(pieces, LINE.live)))


@pytest.mark.parametrize(("share", "spoils"), [(0.0009, False), (0.0011, True)])
def test_clipping_spoils_from_one_sample_in_a_thousand(share, spoils):
    pieces = Pieces.of(samples_of(LINE.response(0)))
    assert is_spoilt(replace(pieces, clipped=np.full(8, share))) == spoils


@pytest.mark.parametrize(("level_db", "spoils"), [(-31, False), (-29, True)])
def test_a_second_source_spoils_from_30_db_down(level_db, spoils):
    signatures = LINE.response([0, 30]) * [[1], [from_db(level_db)]]
    assert is_spoilt(Pieces.of(samples_of(signatures, snr_db=45))) == spoils


def test_a_recording_needs_256_samples():
    assert Pieces.of(samples_of(LINE.response(0), 256)).samples == 256
    with pytest.raises(InputError, match="255 samples"):
        Pieces.of(samples_of(LINE.response(0), 255))


@pytest.mark.parametrize(("share", "pieces"), [(0.27, 15), (0.33, 16)])
def test_a_piece_in_which_the_source_is_weak_is_left_out(tmp_path, share, pieces):
    samples = samples_of(LINE.response(0), tone=True)
    samples[:1024] *= share
    assert len(read_measurements([write_sigmf(tmp_path / "a", samples)], LINE).snapshots) == pieces


def test_the_stated_geometry_must_match_within_a_tenth_of_a_wavelength(tmp_path):
    def read(offset_wavelengths):
        positions = LINE.positions[:, [2, 0, 1]].copy()
        positions[:2, 1] += [offset_wavelengths, -offset_wavelengths]
        points = positions * SPEED_OF_LIGHT / LINE.frequency_hz
        capture = {
            "spatial:emitter_bearing": {"azimuth": 0},
            "spatial:element_geometry": [{"point": each} for each in points.tolist()],
        }
        path = write_sigmf(tmp_path / "a", samples_of(LINE.response(0)), captures=[capture])
        return read_measurements([path], LINE)

    assert len(read(0.09).snapshots) == 16
    with pytest.raises(InputError, match="element_geometry"):
        read(0.11)


@pytest.mark.parametrize(("level_db", "is_nulled"), [(-11, True), (-9, False)])
def test_a_path_on_the_beams_flank_protects_its_signal_unless_it_is_10_db_down(level_db, is_nulled):
    paths = Paths.independent(np.array([[40.0]]), np.ones(1, dtype=complex))
    paths = paths.with_path(np.array([11.0]), from_db(level_db), 0)
    targets = targets_among(Sky(LINE), paths, synthesise(LINE, Beam(sidelobe_db=-20)))
    assert bool(targets.interferers) == is_nulled
