"""A pattern's phase, from turning one element at each direction. That element's wave is the reference.

So the phase does not depend on where the table's axis is, on a cable that flexes, or on the source being
coherent. With levels alone it is phase-shifting holography: |F + d·R|² − |F|² − |d·R|² = 2·Re(F·conj(d·R)).
"""

from dataclasses import dataclass, replace

import numpy as np

from beamctl.core import Codes, Complexes, InputError, Integers, Reals, Result, Setting, States

_FACING = 0.4
"""Of the strongest element's pattern. On a ring, some elements do not hear a direction at all."""
_OVER_SIDELOBES = 1.5
"""With levels alone, an error in the reference's size spoils the phase of anything much weaker."""
_LEAST_TURN = 0.3
"""Of the change that an ideal shifter would make."""
_SCALES = np.geomspace(0.6, 1 / 0.6, 103)
"""On the reference's modelled size, in steps of 1 %."""


@dataclass(frozen=True, eq=False)
class Reference:
    """At each of n directions: which element is turned, and by which k factors it is changed."""

    elements: Integers
    waves: Complexes
    """Its modelled share of the output, (n,)."""
    changes: Complexes
    """Against that share, (n, k)."""
    settings: dict[int, list[Setting]]

    @classmethod
    def of(
        cls, result: Result, states: States | None, rows: Complexes, sidelobe: float | None
    ) -> "Reference":
        """`rows` are the modelled responses.

        With levels alone, `sidelobe` is the size of the field to resolve.
        """
        weights = result.weights
        sizes = np.abs(weights) * np.abs(rows).max(axis=0)
        least = sizes.max() if sidelobe is None else _OVER_SIDELOBES * sidelobe
        wanted = np.maximum(np.abs(rows @ weights), least)
        unfitness = np.abs(np.log((sizes + 1e-300) / wanted[:, None]))
        is_facing = np.abs(rows) >= _FACING * np.abs(rows[:, sizes > 0]).max(axis=1, keepdims=True)
        elements = np.where(is_facing, unfitness, np.inf).argmin(axis=1)
        turns = (-1,) if sidelobe is None else (1j, -1j)
        settings = {
            n: [_turned(result.setting, states, n, turn) for turn in turns] for n in set(elements.tolist())
        }
        changes = {}
        for n, turned in settings.items():
            applied = [
                states.realise(each) if states and isinstance(each, Codes) else each for each in turned
            ]
            changes[n] = np.array(applied)[:, n] / weights[n] - 1
            if abs(np.diff(np.append(0, changes[n]))[-1]) < 2 * _LEAST_TURN:
                raise InputError("these phase shifters are too coarse to give the pattern's phase")
        waves = rows[np.arange(len(rows)), elements] * weights[elements]
        return cls(elements, waves, np.array([changes[n] for n in elements]), settings)

    def coherent_field(self, outputs: Complexes) -> tuple[Complexes, Reals]:
        """From a row for each direction, the beam's own output first.

        Also gives each value's variance, over that of one output.
        """
        heard = (outputs[:, 1] - outputs[:, 0]) / self.changes[:, 0]
        field = outputs[:, 0] * np.exp(1j * np.angle(self.waves * heard.conj()))
        return field, 1 + np.abs(field / self.waves) ** 2 / 2

    def field_from_levels(self, levels: Reals) -> tuple[Complexes, Reals]:
        """The same from magnitudes.

        The reference's size is that with which the two ways to |F| agree best.
        """
        own = levels[:, 0]
        sizes = np.abs(self.waves)
        system = 2 * np.stack([self.changes.real, self.changes.imag], axis=-1)

        def ratios(scale: float) -> Complexes:
            rises = (levels[:, 1:] ** 2 - own[:, None] ** 2) / (scale * sizes[:, None]) ** 2
            parts = np.linalg.solve(system, (rises - np.abs(self.changes) ** 2)[..., None])[..., 0]
            return np.asarray(parts @ np.array([1, 1j]))

        def misfit(scale: float) -> float:
            return float(np.abs((np.abs(ratios(scale)) * scale * sizes - own) / np.hypot(own, sizes)).sum())

        field = own * np.exp(1j * np.angle(ratios(min(_SCALES, key=misfit)) * self.waves))
        return field, 2 + (own / sizes) ** 2 / 2


def _turned(setting: Setting, states: States | None, element: int, turn: complex) -> Setting:
    if not isinstance(setting, Codes):
        return np.where(np.arange(len(setting)) == element, turn, 1) * setting
    assert states is not None
    table = states.tables(len(setting.phase))[0][element]
    phase = list(setting.phase)
    phase[element] = int(np.abs(np.angle(table / (turn * table[phase[element]]))).argmin())
    return replace(setting, phase=tuple(phase))
