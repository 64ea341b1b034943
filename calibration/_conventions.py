"""The usual ways in which a laboratory's angles and phases differ from ours."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from beamctl.core import Complexes, InputError

from ._measurements import Measurements, Snapshot, Sweep


@dataclass(frozen=True)
class Convention:
    """What is true of the files, and how a measurement is put into our terms."""

    meaning: str
    convert: Callable[[Snapshot], Snapshot]


def _at(snapshot: Snapshot, angle_deg: float, elevation_deg: float) -> Snapshot:
    return replace(snapshot, angle_deg=float(angle_deg) + 0.0, elevation_deg=float(elevation_deg))


def _changed(snapshot: Snapshot, change: Callable[[Complexes], Complexes]) -> Snapshot:
    band = snapshot.band and (snapshot.band[0], change(snapshot.band[1]))
    return replace(snapshot, values=change(snapshot.values), band=band)


CONVENTIONS = {
    "radians": Convention(
        "the angles are in radians", lambda s: _at(s, *np.degrees([s.angle_deg, s.elevation_deg]))
    ),
    "polar": Convention(
        "the angle is polar, from the array's axis, with broadside at 90°",
        lambda s: _at(s, 90 - s.angle_deg, s.elevation_deg),
    ),
    "swapped": Convention(
        "azimuth and elevation have changed places", lambda s: _at(s, s.elevation_deg, s.angle_deg)
    ),
    "negated": Convention(
        "the angles are negated, as a turntable's are", lambda s: _at(s, -s.angle_deg, s.elevation_deg)
    ),
    "conjugate": Convention("the values are conjugates", lambda s: _changed(s, np.conj)),
    "reversed": Convention(
        "the elements are in reversed order", lambda s: _changed(s, lambda v: v[..., ::-1])
    ),
}
"""They are applied in this order."""


def in_our_terms(snapshot: Snapshot, names: Collection[str]) -> Snapshot:
    """A measurement that was recorded in these conventions."""
    for name, convention in CONVENTIONS.items():
        snapshot = convention.convert(snapshot) if name in names else snapshot
    return snapshot


def converted(measurements: Measurements, names: Collection[str]) -> Measurements:
    """All that was recorded in these conventions."""
    if measurements.sweeps and {"conjugate", "swapped"} & set(names):
        raise InputError("a table of powers has no phases to conjugate, and no elevations to swap")
    if "reversed" in names:
        measurements = _rearranged(measurements, slice(None, None, -1))
    others = set(names) - {"reversed"}

    def turned(sweep: Sweep) -> Sweep:
        toward = in_our_terms(Snapshot("", np.empty(0, dtype=complex), sweep.angle_deg), others)
        return replace(sweep, angle_deg=toward.angle_deg)

    return replace(
        measurements,
        snapshots=tuple(in_our_terms(snapshot, others) for snapshot in measurements.snapshots),
        sweeps=tuple(map(turned, measurements.sweeps)),
        read=(*measurements.read, *(f"as you said, {CONVENTIONS[name].meaning}" for name in names)),
    )


def in_order(measurements: Measurements, elements: Sequence[int], count: int) -> Measurements:
    """`elements` says which each channel is, counted from 1. If it is empty, they are in order."""
    if not elements:
        return measurements
    if sorted(elements) != list(range(1, count + 1)):
        raise InputError(f"--element-order must name each of the {count} elements once, counted from 1")
    said = f"as you said, the channels are elements {', '.join(map(str, elements))}"
    return replace(_rearranged(measurements, np.argsort(elements)), read=(*measurements.read, said))


def _rearranged(measurements: Measurements, order: slice | np.ndarray) -> Measurements:
    def sweep_of(sweep: Sweep) -> Sweep:
        gain_codes = None if sweep.gain_codes is None else sweep.gain_codes[:, order]
        return replace(sweep, phase_codes=sweep.phase_codes[:, order], gain_codes=gain_codes)

    return replace(
        measurements,
        snapshots=tuple(_changed(each, lambda values: values[..., order]) for each in measurements.snapshots),
        sweeps=tuple(map(sweep_of, measurements.sweeps)),
        coupling=None if measurements.coupling is None else measurements.coupling[order][:, order],
    )
