"""Arrays, uncertainty, masks, synthesis, quantisation and certificates: pure functions over frozen values.

Weights are what the hardware applies: the response is Σ wₙ·bₙ(θ), with no conjugate.
"""

from ._certify.certificate import Certificate
from ._certify.given import certify
from ._certify.limits import certified_limits
from ._certify.pattern import Pattern, element_tolerances, error_norm, pattern, white_noise_gain_db
from ._certify.result import Cause, Prospects, Result, Shortfall
from ._certify.worst_case import WorstCase, worst_case
from ._errors import BeamctlError, HardwareError, InfeasibleError, InputError, MeasurementError
from ._frequency import FrequencyMatch, same_frequency
from ._geometry.array import Array, arc_array, grid_array, line_array, triangular_array
from ._geometry.directions import Directions
from ._geometry.dispersion import Dispersion
from ._geometry.element import ElementPattern
from ._geometry.mount import Mount
from ._geometry.sampled import SampledPattern
from ._model.departure import Departure
from ._model.lattice import manifold_fingerprint
from ._model.tolerance import Tolerance
from ._model.uncertainty import Residual, Scatter, Uncertainty
from ._request.beam import Beam, Region
from ._request.shapes import Cover, Envelope
from ._request.states import Codes, Setting, States
from ._request.tapers import TaperName, corrected, named_taper, steered
from ._studies.budget import Budget, BudgetItem, budget
from ._studies.codebook import Codebook, codebook
from ._synthesis.c2word import c2word_step, level_floor, reachable_level
from ._synthesis.correct import corrected_setting
from ._synthesis.least_power import least_power, quieter_codes
from ._synthesis.resteer import Template, resteer
from ._synthesis.sequence import synthesise
from ._units import (
    SPEED_OF_LIGHT,
    Angle,
    Complexes,
    Integers,
    Progress,
    Reals,
    Span,
    from_db,
    from_pairs,
    no_progress,
    require_range,
    to_db,
    to_pairs,
)

__all__ = [
    "SPEED_OF_LIGHT",
    "Angle",
    "Array",
    "Beam",
    "BeamctlError",
    "Budget",
    "BudgetItem",
    "Cause",
    "Certificate",
    "Codebook",
    "Codes",
    "Complexes",
    "Cover",
    "Departure",
    "Directions",
    "Dispersion",
    "ElementPattern",
    "Envelope",
    "FrequencyMatch",
    "HardwareError",
    "InfeasibleError",
    "InputError",
    "Integers",
    "MeasurementError",
    "Mount",
    "Pattern",
    "Progress",
    "Prospects",
    "Reals",
    "Region",
    "Residual",
    "Result",
    "SampledPattern",
    "Scatter",
    "Setting",
    "Shortfall",
    "Span",
    "States",
    "TaperName",
    "Template",
    "Tolerance",
    "Uncertainty",
    "WorstCase",
    "arc_array",
    "budget",
    "c2word_step",
    "certified_limits",
    "certify",
    "codebook",
    "corrected",
    "corrected_setting",
    "element_tolerances",
    "error_norm",
    "from_db",
    "from_pairs",
    "grid_array",
    "least_power",
    "level_floor",
    "line_array",
    "manifold_fingerprint",
    "named_taper",
    "no_progress",
    "pattern",
    "quieter_codes",
    "reachable_level",
    "require_range",
    "resteer",
    "same_frequency",
    "steered",
    "synthesise",
    "to_db",
    "to_pairs",
    "triangular_array",
    "white_noise_gain_db",
    "worst_case",
]
