"""Closing the loop: measure a beam, correct its codes, and measure again."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from beamctl.core import (
    Beam,
    Codes,
    Progress,
    Result,
    Setting,
    Uncertainty,
    certify,
    corrected_setting,
    no_progress,
)
from beamctl.drivers import Bench

from .._beam.bound import measured_uncertainty
from .._beam.field import MeasuredField
from .._beam.fit import centred_rows
from .._measurements import Snapshot
from .._record.calibration import Calibration
from .._record.source import with_source
from .field import Range, measure_field
from .neighbours import Neighbours
from .reader import gate_on

_WIN_DB = 0.1
"""Two measurements of one setting differ by about this much."""
_USUAL_WIN_DB = 4.0
"""Of a round. The next measurement is averaged for that much less."""
_STRONG = 0.7
"""Of the strongest direction. There the elements are heard well enough to measure their states."""


@dataclass(frozen=True, eq=False)
class Round:
    """One setting as it was measured.

    Args:
        result: The setting, with the certificate that this measurement gives it.
        field: The measurement.
        uncertainty: The bounds that it gives.
        gains: The gains as they were last read.
    """

    result: Result
    field: MeasuredField
    uncertainty: Uncertainty
    gains: Snapshot

    @property
    def level_db(self) -> float:
        """The highest sidelobe as it was measured, with no allowance for errors."""
        return self.result.certificate.modelled_sidelobe_db or 0.0

    def beats(self, other: "Round") -> bool:
        """Whether it is clearly nearer to the mask; or, if both meet that, has clearly lower sidelobes.

        Args:
            other: Another round for the same beam.
        """
        own, others = (each.result.certificate for each in (self, other))
        if own.met and others.met:
            return own.peak_sidelobe_db < others.peak_sidelobe_db - _WIN_DB
        return own.met or (not others.met and own.margin_db > others.margin_db + _WIN_DB)


@dataclass(frozen=True, eq=False)
class Refiner:
    """Measures and corrects the settings for one beam. It leaves the last trial setting on the array.

    Args:
        bench: With a turntable, and a receiver or a detector.
        calibration: The array's.
        stated: The bounds that were stated for it.
        beam: The mask, with its main lobe.
        where: The angles, and the source.
        progress: Told of each step.
        is_lobe_given: Whether the operator gave the main lobe. If not, it may hide no second lobe.
    """

    bench: Bench
    calibration: Calibration
    stated: Uncertainty
    beam: Beam
    where: Range
    progress: Progress = no_progress
    is_lobe_given: bool = True

    def measured(self, setting: Setting, expected_db: float | None = None) -> Round:
        """A fresh measurement of a setting.

        Args:
            setting: Codes, or weights if the device is continuous.
            expected_db: The sidelobe level that the averaging has to resolve; the model's, if left out.
        """
        array = self.calibration.model()
        states = self.calibration.device_states(self.bench.beamformer.states)
        modelled = certify(array, self.beam, setting, states=states, progress=self.progress)
        level_db = expected_db or modelled.certificate.modelled_sidelobe_db or 0
        field, gains = measure_field(
            self.bench, modelled, self.calibration, self.where, level_db, self.progress
        )
        uncertainty = measured_uncertainty(field, self.calibration, self.stated, self.beam, self.progress)
        result = certify(array, self.beam, setting, uncertainty, states, progress=self.progress)
        if not self.is_lobe_given and result.certificate.hidden_lobe_db is not None:
            covers = tuple(replace(cover, lobe_deg=None) for cover in self.beam.cover)
            own = replace(self.beam, mainlobe_deg=None, cover=covers)
            result = certify(array, own, setting, uncertainty, states, progress=self.progress)
        return Round(result, field, uncertainty, gains)

    def rounds(self, first: Round, most: int) -> tuple[list[Round], Round]:
        """Correct a setting until its mask is met, or a round wins nothing.

        Gives the rounds, and a fresh measurement of the best setting, which is no worse than the first.

        Args:
            first: The setting to begin with.
            most: The most rounds.
        """
        tried: list[Round] = []
        best = last = first
        while len(tried) < most and (self.beam.sidelobe_db == "best" or not best.result.certificate.met):
            step = self._labelled(f"round {len(tried) + 1}, from {best.level_db:.1f} dB")
            if (setting := step._corrected(last)) is None:
                break
            tried.append(last := step.measured(setting, best.level_db - _USUAL_WIN_DB))
            if last.beats(best):
                best = last
            elif len(tried) > 1:  # the first may move so far that it takes a second to win
                break
        if not tried:
            return [], first
        # The best was chosen for its measurement, so that one is too good to rest a certificate on.
        step = self._labelled("certifying")
        final = step.measured(best.result.setting, best.level_db)
        if best is not first and first.beats(final):
            final = step.measured(first.result.setting, first.level_db)
        return tried, final

    def _labelled(self, label: str) -> "Refiner":
        return replace(self, progress=lambda step, share: self.progress(f"{label}: {step}", share))

    def _corrected(self, last: Round) -> Setting | None:
        """None if no setting near it is predicted to do better."""
        states = self.calibration.device_states(self.bench.beamformer.states)
        correct = partial(
            corrected_setting,
            self.calibration.model(),
            uncertainty=last.uncertainty,
            is_lobe_given=self.is_lobe_given,
            progress=self.progress,
        )
        aim = correct(self.beam, last.result.setting, states=states)
        if states is None or (codes := last.result.codes) is None or not isinstance(aim, Codes):
            return None if np.array_equal(np.asarray(aim), last.result.weights) else aim
        near = self._measured_near(last.field, Neighbours.of(states, codes, aim, self.beam.max_taper_db))
        first = Codes((0,) * len(aim.phase), (0,) * len(aim.phase))
        found = correct(replace(self.beam, max_taper_db=None), first, states=near.states, redesign=False)
        assert isinstance(found, Codes)
        return None if (found := near.device_codes(found)) == codes else found

    def _measured_near(self, field: MeasuredField, near: Neighbours) -> Neighbours:
        """With the source in the beam's deepest null, among the directions that the elements hear well."""
        record = with_source(self.calibration, field.source_distance_m, False)
        angles = np.column_stack([field.angle_deg, field.elevation_deg])
        rows = centred_rows(record, angles)
        strengths = np.linalg.norm(rows * field.weights, axis=1)
        row = int(np.where(strengths >= _STRONG * strengths.max(), np.abs(field.values), np.inf).argmin())
        with self.bench.measuring(self.progress) as report:
            gate = gate_on(self.bench, record.model(), self.where.echo_path_m)
            self.bench.place_source(tuple(angles[row].tolist()), report)
            return near.measured(self.bench, gate, rows[row], complex(field.values[row]), report)
