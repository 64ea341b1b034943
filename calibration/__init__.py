"""Measurements in, model and bounds out: readers, estimators and live procedures."""

from ._beam.bound import measured_uncertainty
from ._beam.field import MeasuredField
from ._beam.judge import judge_pattern
from ._beam.measured import MeasuredPattern
from ._change import antenna_has_changed, moved_source_deg, refutes_stated_errors
from ._check import (
    as_probed,
    as_probed_since,
    beyond_certificate_db,
    beyond_measurement_db,
    change_percent,
    verify,
)
from ._estimators.echoes import echo_profile
from ._estimators.estimate import estimate
from ._files.envelope import read_envelope
from ._files.options import ReadOptions
from ._files.patterns.beam import read_beam_pattern
from ._files.patterns.embedded import read_element_patterns
from ._files.patterns.shared import read_element_pattern
from ._files.positions import read_positions
from ._files.readers import read_measurements
from ._files.touchstone import read_coupled_pair, read_phase_states
from ._files.track import Waypoint, read_track
from ._files.weights import Weights, read_weights
from ._live.beam import measure_pattern, sweep_beam
from ._live.elements import Survey, survey, survey_echoes
from ._live.field import Range
from ._live.interference import find_in_recording, find_sources, null_interferers, output_level, with_notches
from ._live.log import MeasurementLog
from ._live.procedures import calibrate, calibrate_angles, probe
from ._live.refine import Refiner, Round
from ._live.slide import calibrate_slide
from ._measurements import Band, Measurements, Snapshot, Sweep
from ._record.calibration import Calibration
from ._record.file import calibration_from_json, calibration_to_json, load_calibration, save_calibration
from ._record.fit import Fit, PatternModel
from ._sources.heard import Heard, Source
from ._sources.notch import Notch, Nulled
from ._text import read_text, write_atomically

__all__ = [
    "Band",
    "Calibration",
    "Fit",
    "Heard",
    "MeasuredField",
    "MeasuredPattern",
    "MeasurementLog",
    "Measurements",
    "Notch",
    "Nulled",
    "PatternModel",
    "Range",
    "ReadOptions",
    "Refiner",
    "Round",
    "Snapshot",
    "Source",
    "Survey",
    "Sweep",
    "Waypoint",
    "Weights",
    "antenna_has_changed",
    "as_probed",
    "as_probed_since",
    "beyond_certificate_db",
    "beyond_measurement_db",
    "calibrate",
    "calibrate_angles",
    "calibrate_slide",
    "calibration_from_json",
    "calibration_to_json",
    "change_percent",
    "echo_profile",
    "estimate",
    "find_in_recording",
    "find_sources",
    "judge_pattern",
    "load_calibration",
    "measure_pattern",
    "measured_uncertainty",
    "moved_source_deg",
    "null_interferers",
    "output_level",
    "probe",
    "read_beam_pattern",
    "read_coupled_pair",
    "read_element_pattern",
    "read_element_patterns",
    "read_envelope",
    "read_measurements",
    "read_phase_states",
    "read_positions",
    "read_text",
    "read_track",
    "read_weights",
    "refutes_stated_errors",
    "save_calibration",
    "survey",
    "survey_echoes",
    "sweep_beam",
    "verify",
    "with_notches",
    "write_atomically",
]
