"""How far the true array may be from its model: bounds that are stated, and bounds that are measured."""

from dataclasses import dataclass

import numpy as np

from ._array import Array
from ._errors import InputError
from ._units import Reals, Span, from_db, require_range


@dataclass(frozen=True, eq=False, kw_only=True)
class Residual:
    """What a calibration leaves uncertain.

    With eₙ the error of element n, ‖e / radius‖ ≤ profile(θ). Each array has one value for each element.
    """

    radius: Reals | None = None
    profile: tuple[Reals, Reals] | None = None
    """Azimuths in degrees and the factor on `radius` at each, linear in between."""
    tolerance: Reals | None = None
    """A further relative error of each gain."""
    stray: Reals | None = None
    """The most that each failed element still passes."""
    coupling: Reals | None = None
    """Bounds on the coupling matrix's magnitudes, in place of the stated one."""
    level: float = 1.0
    """The most that the pattern shared by all elements can raise one angle against another."""
    sector_deg: Span | None = None
    confidence: float | None = None
    measured: frozenset[str] = frozenset()
    """Which of "gain", "position" and "coupling" were measured."""
    assumes: tuple[str, ...] = ()
    not_covered: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class Uncertainty:
    """Bounds on the array's errors, in any combination. One that is left out is not covered.

    A position error lies along the line for a line array, and in any direction otherwise.
    `epsilon` bounds the norm of a further error vector, which may change freely with angle.
    """

    gain_db: float | None = None
    gain: tuple[float, float] | None = None
    phase_deg: float | None = None
    position_wavelengths: float | None = None
    coupling_db: float | None = None
    epsilon: float | None = None
    residual: Residual = Residual()

    def __post_init__(self) -> None:
        if self.gain is not None and self.gain_db is not None:
            raise InputError("give gain or gain_db, not both")
        if self.gain is not None and not 0 <= self.gain[0] <= self.gain[1] <= 10:
            raise InputError(f"gain must be [lowest, highest] within 0 to 10, not {list(self.gain)}")
        require_range("gain_db", self.gain_db or 0, 0, 20)
        require_range("phase_deg", self.phase_deg or 0, 0, 180)
        require_range("position_wavelengths", self.position_wavelengths or 0, 0, 0.25)
        require_range("coupling_db", self.coupling_db or 0, -300, 0)
        require_range("epsilon", self.epsilon or 0, 0, 1e3)

    @property
    def gain_range(self) -> tuple[float, float]:
        """The lowest and highest factor on an element's amplitude."""
        return self.gain or (from_db(-(self.gain_db or 0)), from_db(self.gain_db or 0))

    @property
    def gain_phase_delta(self) -> float:
        """The paper's δ₁: the largest |g·exp(jφ) − 1|."""
        turn = np.exp(1j * np.radians(self.phase_deg or 0))
        return float(max(abs(gain * turn - 1) for gain in self.gain_range))

    def coupling_limits(self, array: Array) -> Reals | None:
        """The largest magnitude of each unknown coupling term, (N, N), or None if none is bounded."""
        if self.residual.coupling is not None:
            return self.residual.coupling
        return None if self.coupling_db is None else array.neighbours * from_db(self.coupling_db)
