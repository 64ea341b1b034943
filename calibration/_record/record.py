"""A calibration's parts as one value, and the model that they make."""

from dataclasses import dataclass, field, fields, replace
from datetime import UTC, datetime
from typing import Any, TypeVar

import numpy as np

from beamctl.core import Array, Complexes, Reals, States

from .fit import Fit, findings_of, fit_from
from .parts import AntennaPart, ChannelPart, SourcePart, StatePart

_FROM_FINDINGS = Fit()


def timestamp(seconds: float | None = None) -> str:
    """As `Calibration.created` has it; of now, unless seconds since 1970 are given."""
    moment = datetime.now(UTC) if seconds is None else datetime.fromtimestamp(seconds, UTC)
    return moment.isoformat(timespec="milliseconds")


@dataclass(frozen=True, eq=False, kw_only=True)
class Record(SourcePart, AntennaPart, StatePart, ChannelPart):
    """It inherits its parts, and does not hold them, since programs give and read their fields by name.

    Args:
        array: The array as it was designed.
        method: The estimator that made it.
        name: The board's name, if it has one.
        created: When it was measured, in ISO 8601.
        frequency_hz: Where it was measured, in Hz, if a free-running source put that off the array's own
            frequency.
        temperature_c: The array's temperature then, in °C.
        signal_path: The keys of `[hardware]` that decide what codes do, if a daemon measured it.
        coupling: |S| between elements, shaped (N, N); NaN where it was not measured.
        nominal_states: The device's nominal states, with which `verify` reads a table of codes.
        fit: How the bound was found. Left out, it is read from `findings`.
        assumes: Sentences for a certificate's `assumes`.
        notes: Sentences for the report.
        findings: Further figures for the report, with those of `fit`.
    """

    array: Array
    method: str
    name: str | None = None
    created: str = field(default_factory=timestamp)
    frequency_hz: float | None = None
    temperature_c: float | None = None
    signal_path: dict[str, Any] | None = None
    coupling: Reals | None = None
    nominal_states: States | None = None
    fit: Fit = field(default_factory=lambda: _FROM_FINDINGS)
    assumes: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    findings: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        shown = fit_from(self.findings)
        if self.fit is _FROM_FINDINGS:
            object.__setattr__(self, "fit", shown)
        elif self.fit != shown:
            object.__setattr__(self, "findings", self.findings | findings_of(self.fit))

    @property
    def gains(self) -> Complexes:
        """Each element's own complex gain, shaped (N,)."""
        if self.mixing is None:
            return np.ones(len(self.array), dtype=complex)
        return self.mixing if self.mixing.ndim == 1 else np.diag(self.mixing)

    @property
    def relative_coupling(self) -> Complexes | None:
        """`mixing` with each element's own gain divided out, shaped (N, N); None if it holds no coupling."""
        if self.mixing is None or np.count_nonzero(self.mixing) <= len(self.array):
            return None
        return np.asarray(self.mixing / self.gains[:, None])

    @property
    def is_scan(self) -> bool:
        """Whether its gains come from a scan, and not from later measurements at a few angles."""
        return self.method in {"angles", "live angles"}

    @property
    def has_scan_gains(self) -> bool:
        """Whether the gains in use are a scan's own, so that they hold no error of one direction."""
        return self.is_scan or self.confirms_scan

    @property
    def has_own_gains(self) -> bool:
        """Whether the gains in use were measured at a few angles, so that they hold the errors there."""
        return bool(self.sources_deg) and not self.has_scan_gains

    def model(self, array: Array | None = None) -> Array:
        """The array as calibrated.

        Args:
            array: The array as it is configured; the one that was measured, if left out.
        """
        array = array or self.array
        nominal_hz = array.frequency_hz
        scale = self.frequency_hz / nominal_hz if self.frequency_hz and nominal_hz else 1.0
        # What a scan learnt is relative to the positions that it was given.
        positions = (array if self.sector_deg is None else self.array).positions * scale
        positions = positions + (0 if self.offsets_wavelengths is None else self.offsets_wavelengths)
        failed = (*array.failed, *self.dead)
        return replace(
            array,
            positions=positions,
            pattern=self.pattern or (self.array if self.pattern_measured else array).pattern,
            frequency_hz=self.frequency_hz or nominal_hz,
            mixing=self.mixing,
            failed=failed,
        )


AnyRecord = TypeVar("AnyRecord", bound=Record)


def with_part(record: AnyRecord, part: type[StatePart | AntennaPart], other: Record) -> AnyRecord:
    """With one part taken from another record."""
    return replace(record, **{each.name: getattr(other, each.name) for each in fields(part)})


def with_fit(record: AnyRecord, **figures: Any) -> AnyRecord:
    """With some fields of its `fit` replaced."""
    return replace(record, fit=replace(record.fit, **figures))
