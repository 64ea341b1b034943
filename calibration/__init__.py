"""Measurements in, model and bounds out: readers, estimators and live procedures."""

from ._data import Measurements, Snapshot, Sweep
from ._estimate import estimate
from ._file import load_calibration, save_calibration
from ._live import calibrate, calibrate_angles, probe
from ._patterns import read_element_pattern
from ._record import Calibration
from ._sources import read_measurements
from ._touchstone import read_coupled_pair, read_phase_states
from ._verify import verify

__all__ = [
    "Calibration",
    "Measurements",
    "Snapshot",
    "Sweep",
    "calibrate",
    "calibrate_angles",
    "estimate",
    "load_calibration",
    "probe",
    "read_coupled_pair",
    "read_element_pattern",
    "read_measurements",
    "read_phase_states",
    "save_calibration",
    "verify",
]
