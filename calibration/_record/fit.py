"""How a calibration's bound was found: the figures on which later decisions rest."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from enum import StrEnum
from typing import Any

from beamctl.core import InputError, Scatter, require_range

_NUMBERS = {
    "runs": (0.0, 1e9),
    "asked_confidence": (0.5, 1.0),
    "scan_confidence": (0.5, 1.0),
    "amplitude_misfit_db": (-1e4, 1e4),
    "amplitude_freedom": (-1e9, 1e9),
}
"""With the range of each."""


class PatternModel(StrEnum):
    """Where a scan's element pattern comes from."""

    CONFIGURED = "configured"
    """The configured pattern, which the scan could not check."""
    CONFIRMED = "confirmed"
    """The configured pattern, which the scan's levels agree with."""
    SHARED = "shared"
    """One that was learnt, for all elements."""
    EMBEDDED = "each element's own"
    """One that was learnt for each element."""


@dataclass(frozen=True, kw_only=True)
class Fit:
    """How a calibration's bound was found. A figure is None where the estimator has none.

    Args:
        runs: How many repeated runs the bound rests on.
        asked_confidence: The confidence that was asked for. Few runs support less.
        scan_confidence: That of a scan which is older than the gains.
        element_pattern: Where a scan's element pattern comes from.
        amplitude_misfit_db: The rms residual of a fit to powers, in dB.
        amplitude_freedom: The degrees of freedom of that residual.
        scatter: The covariance behind the bound, as variances of relative errors.
        scatter_radius: The bound that `scatter` explains. One that has changed since holds other errors too.
    """

    runs: int | None = None
    asked_confidence: float | None = None
    scan_confidence: float | None = None
    element_pattern: PatternModel | None = None
    amplitude_misfit_db: float | None = None
    amplitude_freedom: float | None = None
    scatter: Scatter | None = None
    scatter_radius: float | None = None


def fit_from(findings: Mapping[str, Any]) -> Fit:
    """From the plain values that a file and a report have."""
    try:
        variances = dict(findings.get("scatter", {}))
        radius = variances.pop("radius", None)
        model = findings.get("element_pattern")
        fit = Fit(
            element_pattern=None if model is None else PatternModel(model),
            scatter=Scatter(**variances) if variances else None,
            scatter_radius=radius,
            **{name: findings.get(name) for name in _NUMBERS},
        )
        for name in _NUMBERS.keys() & findings.keys():
            require_range(name, float(findings[name]), *_NUMBERS[name])
    except (TypeError, ValueError) as error:
        raise InputError(f"the calibration's record of its fit or its scatter is damaged: {error}") from None
    return fit


def findings_of(fit: Fit) -> dict[str, Any]:
    """The inverse of `fit_from`."""
    findings = {name: getattr(fit, name) for name in _NUMBERS}
    findings["element_pattern"] = fit.element_pattern and str(fit.element_pattern)
    findings["scatter"] = fit.scatter and asdict(fit.scatter) | {"radius": fit.scatter_radius}
    return {name: value for name, value in findings.items() if value is not None}
