"""The configuration's `[uncertainty]`."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from beamctl.core import SPEED_OF_LIGHT, Array, InputError, Tolerance, Uncertainty, require_range

from .._schema.validation import NonNegative, Number, Pair, Section, Whole

_Groups = tuple[tuple[int, ...], ...]


class _ToleranceKeys(Section):
    gain_db: Number | None = None
    gain_rms_db: Number | None = None
    phase_deg: Number | None = None
    phase_rms_deg: Number | None = None


class _SharedKeys(_ToleranceKeys):
    groups: (
        Literal["hardware", "rows", "columns"]
        | Whole
        | tuple[Annotated[tuple[Whole, ...], Field(min_length=1)], ...]
    ) = "hardware"


class UncertaintyKeys(_ToleranceKeys):
    """A position error comes in one of two units."""

    gain: Pair | None = None
    position_wavelengths: Number | None = None
    position_m: NonNegative | None = None
    coupling_db: Number | None = None
    epsilon: Number | None = None
    pattern_error_db: Number | None = None
    reflection_db: Number | None = None
    state_gain_db: Number | None = None
    state_phase_deg: Number | None = None
    isolation_db: Number | None = None
    shared: Annotated[tuple[_SharedKeys, ...], Field(max_length=8)] = ()


def build_uncertainty(keys: UncertaintyKeys, array: Array, chips: _Groups) -> Uncertainty:
    """`chips` are the groups that the driver knows of."""
    stated = keys.model_dump(exclude={"position_m", "shared"})
    if keys.position_m is not None:
        if keys.position_wavelengths is not None:
            raise InputError("give position_wavelengths or position_m, not both")
        stated["position_wavelengths"] = keys.position_m * (array.frequency_hz or 0) / SPEED_OF_LIGHT
    shared = tuple(
        Tolerance(**layer.model_dump(exclude={"groups"}), groups=_groups(layer, array, chips))
        for layer in keys.shared
    )
    if any(len(layer.groups) == 1 for layer in shared):
        raise InputError(
            "uncertainty.shared has one group of all the elements, which changes no level; leave it out"
        )
    return Uncertainty(**stated, shared=shared, groups=chips)


def _groups(keys: _SharedKeys, array: Array, chips: _Groups) -> _Groups:
    given = keys.groups
    elements = np.arange(1, len(array) + 1)
    if isinstance(given, tuple):
        if sorted(element for group in given for element in group) != elements.tolist():
            raise InputError(f"uncertainty.shared.groups must hold each of the {len(array)} elements once")
        return given
    if given == "hardware":
        if not chips:
            raise InputError(
                'this driver knows of no chips, so uncertainty.shared needs groups: "rows", "columns", '
                "a number of neighbours, or lists of elements"
            )
        return chips
    labels: np.ndarray
    if isinstance(given, int):
        require_range("uncertainty.shared.groups", given, 1, len(array))
        labels = (elements - 1) // given
    else:
        labels = array.positions[:, int(given == "rows")].round(3)
    return tuple(tuple(elements[labels == label].tolist()) for label in np.unique(labels))
