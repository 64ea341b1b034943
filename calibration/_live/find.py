"""Finding sources by sweeping beams past them."""

import numpy as np

from beamctl.core import Reals, Uncertainty, to_db

from .._sources.heard import Heard, model_error, notes_on, sources_of, spectrum_of
from .._sources.power_fit import PowerFit, fit_sources
from .._sources.sky import Sky
from .listen import Listener

_BEAMS_PER_LOBE = 1.25
"""They then cross about 2 dB down. A line of N elements takes N + 2 or a few more."""
_READINGS_PER_PATH = 6
"""With fewer, other sets of paths would fit as well."""
_MOST_SCATTERED = 32
_MISFIT = 3.0
"""A fit that leaves this many times the expected variance has not explained what was heard."""
_POOR_FIT = 20.0


class Search:
    """Each step takes more readings, and fits all that there are."""

    def __init__(self, listener: Listener, uncertainty: Uncertainty) -> None:
        self.listener = listener
        self.sky = Sky(listener.array)
        self.model_error = model_error(self.sky, uncertainty)
        self._uncertainty = uncertainty
        self._swept: list[tuple[Reals, float]] = []
        self._is_dense = False

    def quick(self) -> PowerFit:
        """One sweep, and more only if that is not enough for what it hears."""
        self._sweep(0.5)
        fit = self._fit()
        is_thin = _READINGS_PER_PATH * len(fit.paths) > len(self.listener.readings)
        return self._denser() if is_thin or fit.scale > _MISFIT or not len(fit.paths) else fit

    def thorough(self, fit: PowerFit) -> PowerFit:
        """After `quick`. Beams with nulls on the sources that are known show those under their sidelobes."""
        fit = fit if self._is_dense else self._denser()
        if not len(fit.paths):
            return fit
        for seed in range(min(2 * len(self.sky.array), _MOST_SCATTERED)):
            self.listener.read_near(self.listener.scattered(seed + 2))
        paths = self._fit().paths
        known = np.linalg.qr(paths.signatures(self.sky).T)[0]
        for vector in self.sky.vectors(self.sky.grid(_BEAMS_PER_LOBE, 0.25)):
            rest = vector - known @ (vector @ known.conj())
            if np.linalg.norm(rest) > 0.1:
                self.listener.read_near(rest.conj())
        return self._fit()

    def heard(self, fit: PowerFit) -> Heard:
        """As it is reported."""
        angles, levels = map(np.array, zip(*self._swept, strict=True))
        spectrum = spectrum_of("swept beam", angles, levels)
        if not len(fit.paths):
            return Heard((), None, self.listener.captures, spectrum, misfit_notes(fit))
        sources = sources_of(self.sky, fit.paths, *fit.standard_errors(), fit.model_error)
        least = fit.least_amplitude(int(self.sky.array.live.sum()))
        floor_db = float(
            to_db(max(least, _noise_amplitude(self.listener)) / np.abs(fit.paths.amplitudes).max())
        )
        notes = (*notes_on(sources, self._uncertainty.residual.sector_deg), *misfit_notes(fit))
        return Heard(sources, round(min(floor_db, 0), 1), self.listener.captures, spectrum, notes)

    def _denser(self) -> PowerFit:
        self._is_dense = True
        self._sweep(0.0)
        return self._fit()

    def _sweep(self, offset: float) -> None:
        angles = self.sky.grid(_BEAMS_PER_LOBE, offset)
        for index, vector in enumerate(self.sky.vectors(angles)):
            if vector.any():
                reading = self.listener.read_near(vector.conj(), index / len(angles))
                self._swept.append((angles[index], float(reading.levels[0] / reading.lengths[0])))

    def _fit(self) -> PowerFit:
        return fit_sources(self.sky, self.listener.readings, self.model_error)


def misfit_notes(fit: PowerFit) -> tuple[str, ...]:
    """If the sources explain little of what was read."""
    if fit.scale < _POOR_FIT:
        return ()
    return (
        "the readings fit no steady sources well: one may have pulsed, faded or moved, or the calibration "
        "does not hold; try again",
    )


def _noise_amplitude(listener: Listener) -> float:
    """Of a path that would raise the quietest reading by four standard errors."""
    readings = listener.readings
    powers = 4 * readings.errors * (2 * readings.levels + 4 * readings.errors)
    return float((np.sqrt(powers) / readings.lengths).min())
