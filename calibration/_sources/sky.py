"""The directions in which a source is looked for, and the array's response there."""

from functools import cached_property

import numpy as np

from beamctl.core import Angle, Array, Complexes, Directions, Reals

_NODES_PER_LOBE = {1: 8, 2: 3}
"""By the number of angles. A node is only the start of a fit."""
_STEP_DEG = 1e-3
_SAME_LOBE = 0.3
"""Two directions whose responses share more of their power than this lie in one beam."""
_ALIKE = 0.85
"""Those in different beams that share more than this are not told apart by an imperfect model."""
_MOST_ALIASES = 8


class Sky:
    """All round a curved array, and in front of a flat one. Angles are rows of one or two, in degrees."""

    def __init__(self, array: Array) -> None:
        self.array = array
        self.axes = 1 + array.is_planar
        positions = array.positions[array.live]
        self._apertures = np.maximum(12**0.5 * positions.std(axis=0), 0.5)
        """In wavelengths, of a uniform line that is as wide."""

    def grid(self, per_lobe: float, offset: float = 0.5) -> Reals:
        """Evenly spaced in lobes. `offset` is that of the first, in steps."""

        def spaced(half_width: float, aperture: float) -> Reals:
            count = max(int(np.ceil(2 * half_width * aperture * per_lobe)), 3)
            return np.asarray(half_width * (2 * (np.arange(count) + offset) / count - 1))

        across, up, deep = self._apertures
        if not self.array.is_flat:
            aperture = max(across, deep)
            spans = spaced(np.pi, aperture), spaced(np.pi / 2, max(aperture, up))
            return np.degrees(np.stack(np.meshgrid(*spans[: self.axes]), axis=-1).reshape(-1, self.axes))
        u, v = (
            each.ravel() for each in np.meshgrid(spaced(1, across), spaced(1, up) if self.axes > 1 else 0)
        )
        directions = Directions.from_uv(*np.array([u, v])[:, u**2 + v**2 <= 1])
        return np.asarray(np.degrees(directions.coordinates[:, : self.axes]))

    @cached_property
    def nodes(self) -> Reals:
        """Fine enough that one lies near every peak."""
        return self.grid(_NODES_PER_LOBE[self.axes])

    @cached_property
    def node_vectors(self) -> Complexes:
        """`vectors` of the nodes."""
        return self.vectors(self.nodes)

    @property
    def lobe_deg(self) -> Reals:
        """From the peak of a uniform beam at broadside to its first null, along each angle."""
        return np.asarray(np.degrees(1 / self._apertures[: self.axes]))

    def folded(self, angles: Reals) -> Reals:
        """A flat array cannot tell front from back, so its sources are put in front."""
        x, y, z = Directions.from_degrees(*angles.T).unit_vectors.T
        z = np.abs(z) if self.array.is_flat else z
        both = np.column_stack([np.arctan2(x, z), np.arcsin(y.clip(-1, 1))])
        return np.asarray(np.degrees(both[:, : self.axes]))

    def responses(self, angles: Reals) -> Complexes:
        """Shaped (n, N)."""
        return self.array.response(*self.folded(angles).T)

    def vectors(self, angles: Reals) -> Complexes:
        """The same, each of unit length."""
        responses = self.responses(angles)
        return np.asarray(responses / (np.linalg.norm(responses, axis=1, keepdims=True) + 1e-30))

    def vectors_and_gradients(self, angles: Reals) -> tuple[Complexes, Complexes]:
        """With their change for a degree along each angle, (n, axes, N)."""
        steps = np.vstack([np.zeros(self.axes), _STEP_DEG * np.eye(self.axes)])
        found = self.vectors((angles[:, None] + steps).reshape(-1, self.axes)).reshape(
            len(angles), len(steps), len(self.array)
        )
        return found[:, 0], (found[:, 1:] - found[:, :1]) / _STEP_DEG

    def wavefronts(self, angles: Reals) -> Reals:
        """Each element's phase lag for a near source, in Fresnel's approximation, (n, N).

        It is scaled to 1 rad rms for a source at broadside.
        """
        positions = self.array.positions - self.array.positions[self.array.live].mean(axis=0)
        squares = (positions**2).sum(axis=1)
        lags = squares - (Directions.from_degrees(*angles.T).unit_vectors @ positions.T) ** 2
        lags -= lags[:, self.array.live].mean(axis=1, keepdims=True)
        return np.asarray(lags / max(squares[self.array.live].std(), 1e-3))

    def peaks(self, heights: Reals, most: int) -> list[int]:
        """The rows of the highest nodes, no two of which lie in one beam."""
        heights = heights.copy()
        rows: list[int] = []
        while len(rows) < most and heights.max() > 0:
            rows.append(int(heights.argmax()))
            heights[self._shared(self.node_vectors[rows[-1]]) > _SAME_LOBE] = 0
        return rows

    def climbed(self, start: Reals, subspace: Complexes) -> Reals:
        """The direction near a start whose response lies most within the span of some orthonormal rows."""
        from scipy.optimize import least_squares

        def outside(angles: Reals) -> Reals:
            vector = self.vectors(angles[None])[0]
            return np.asarray(vector - subspace.conj() @ vector @ subspace).view(float)

        return np.asarray(self.folded(least_squares(outside, start, method="lm", max_nfev=60).x[None])[0])

    def aliases(self, angles: Reals) -> list[Reals]:
        """The other directions from which a source would sound the same: its grating lobes."""
        vector = self.vectors(angles[None])
        shared = self._shared(vector[0])
        found = [angles]
        for row in np.argsort(-shared):
            if shared[row] < _ALIKE**3 or len(found) > _MOST_ALIASES:
                break
            if all(self._is_apart(self.nodes[row], other) for other in found):
                found.append(self.climbed(self.nodes[row], vector))
        alike = [each for each in found[1:] if abs(np.vdot(self.vectors(each[None]), vector)) ** 2 > _ALIKE]
        return [each for each in alike if self._is_apart(each, angles)]

    def pointing_error_deg(self, angles: Reals, model_error: float) -> Reals:
        """The rms error of a direction along each angle, for a relative rms error of each element."""
        (vector,), (gradients,) = self.vectors_and_gradients(angles[None])
        across = gradients - np.outer(gradients @ vector.conj(), vector)
        return np.asarray(
            model_error / (2 * self.array.live.sum()) ** 0.5 / (np.linalg.norm(across, axis=1) + 1e-9)
        )

    def as_angle(self, angles: Reals) -> Angle:
        """One direction as a reply shows it."""
        values = (angles.round(2) + 0).tolist()
        return (values[0], values[1]) if self.axes > 1 else float(values[0])

    def _shared(self, vector: Complexes) -> Reals:
        return np.asarray(np.abs(self.node_vectors @ vector.conj()) ** 2)

    def _is_apart(self, first: Reals, second: Reals) -> bool:
        """By more than a lobe."""
        ends = Directions.from_degrees(*np.transpose([first, second])).unit_vectors
        return bool(
            np.linalg.norm(np.diff(ends, axis=0) * self._apertures * [1, 1, not self.array.is_flat]) > 1
        )
