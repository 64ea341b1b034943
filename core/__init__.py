"""Arrays, uncertainty, masks, synthesis, quantisation and certificates: pure functions over frozen values.

Weights are what the hardware applies: the response is Σ wₙ·bₙ(θ), with no conjugate.
"""

from ._array import Array, arc_array, grid_array, line_array
from ._beam import Beam, Region
from ._c2word import c2word_step, level_floor, reachable_level
from ._certificate import Certificate
from ._element import ElementPattern
from ._errors import BeamctlError, HardwareError, InfeasibleError, InputError, MeasurementError
from ._pattern import Pattern, error_norm, pattern, white_noise_gain_db
from ._result import Result, Shortfall
from ._states import Codes, Setting, States
from ._synthesis import certify, synthesise
from ._uncertainty import Uncertainty
from ._worst_case import WorstCase, worst_case

__all__ = [
    "Array",
    "Beam",
    "BeamctlError",
    "Certificate",
    "Codes",
    "ElementPattern",
    "HardwareError",
    "InfeasibleError",
    "InputError",
    "MeasurementError",
    "Pattern",
    "Region",
    "Result",
    "Setting",
    "Shortfall",
    "States",
    "Uncertainty",
    "WorstCase",
    "arc_array",
    "c2word_step",
    "certify",
    "error_norm",
    "grid_array",
    "level_floor",
    "line_array",
    "pattern",
    "reachable_level",
    "synthesise",
    "white_noise_gain_db",
    "worst_case",
]
