"""Least squares for gains, coupling and positions together.

Forward model: the source in direction dₖ gives zₖ = sₖ · M · (pₖ ∘ exp(j·2π·(x + α)·dₖ)), with a free
complex sₖ. The sₖ are projected out, and M and α follow by Levenberg–Marquardt.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from beamctl.core import Complexes, Reals

from .scan import Scan

_CHUNK = 2_000_000
"""Derivatives are worked out this many at a time, which is 32 MB."""
_STEPS = 25
"""A fit that starts from the gains converges in under ten."""


class Fit:
    """One model size: the entries of M in `pattern`, and position offsets along `axes`, (n, 3)."""

    def __init__(self, pattern: np.ndarray, axes: Reals, start: "Fit | Complexes") -> None:
        self.rows, self.columns = np.nonzero(pattern)
        self.axes = axes
        count = len(pattern)
        self.mixing: Complexes = start.mixing * pattern if isinstance(start, Fit) else np.diag(start)
        self.offsets: Reals = (
            start.offsets @ axes.T @ axes if isinstance(start, Fit) else np.zeros((count, 3))
        )
        self.size = 2 * len(self.rows) + count * len(axes)

    def waves(self, directions: Reals, nominal: Complexes) -> Complexes:
        """What arrives at the elements."""
        return np.asarray(nominal * np.exp(2j * np.pi * directions @ self.offsets.T))

    def residuals(self, scan: Scan) -> tuple[Complexes, Complexes]:
        """The weighted misfit of every cell, and each row's common factor."""
        model = self.waves(scan.directions, scan.nominal) @ self.mixing.T * scan.weights
        data = scan.values * scan.weights
        factors = (model.conj() * data).sum(axis=1) / np.maximum((np.abs(model) ** 2).sum(axis=1), 1e-300)
        return data - factors[:, None] * model, factors

    def derivatives(
        self, directions: Reals, nominal: Complexes, weights: Reals
    ) -> Iterator[tuple[slice, Any, Any]]:
        """By blocks of rows, the weighted model's derivatives across itself, (k, N, size), and along."""
        count = len(self.mixing)
        entries = len(self.rows)
        step = max(1, _CHUNK // (count * self.size))
        for first in range(0, len(directions), step):
            block = slice(first, first + step)
            waves = self.waves(directions[block], nominal[block])
            gradients = np.zeros((len(waves), count, self.size), dtype=complex)
            gradients[:, self.rows, np.arange(entries)] = waves[:, self.columns]
            gradients[:, self.rows, entries + np.arange(entries)] = 1j * waves[:, self.columns]
            for index, axis in enumerate(self.axes):
                moved = waves * (2j * np.pi * directions[block] @ axis)[:, None]
                gradients[:, :, 2 * entries + index * count :][:, :, :count] = self.mixing * moved[:, None, :]
            gradients *= weights[block, :, None]
            model = waves @ self.mixing.T * weights[block]
            along = (model.conj()[:, None] @ gradients)[:, 0] / np.maximum(
                (np.abs(model) ** 2).sum(axis=1), 1e-300
            )[:, None]
            gradients -= model[:, :, None] * along[:, None, :]
            yield block, gradients, along

    def jacobians(self, scan: Scan, factors: Complexes) -> Iterator[tuple[slice, Reals]]:
        """For blocks of rows: the real Jacobian of the fitted cells, (k, 2N, size)."""
        for block, gradients, _ in self.derivatives(scan.directions, scan.nominal, scan.weights):
            gradients *= factors[block, None, None]
            yield block, np.concatenate([gradients.real, gradients.imag], axis=1)

    def normal_equations(self, scan: Scan) -> tuple[Reals, Reals, float]:
        """JᵀJ, Jᵀr and the cost."""
        residuals, factors = self.residuals(scan)
        matrix = np.zeros((self.size, self.size))
        gradient = np.zeros(self.size)
        for block, jacobian in self.jacobians(scan, factors):
            flat = jacobian.reshape(-1, self.size)
            matrix += flat.T @ flat
            gradient += stacked(residuals[block]).ravel() @ flat
        return matrix, gradient, float((np.abs(residuals) ** 2).sum())

    def solve(self, scan: Scan, steps: int = _STEPS) -> None:
        """Improve the fit in place."""
        damping = 1e-5
        entries = len(self.rows)
        for _ in range(steps):
            matrix, gradient, cost = self.normal_equations(scan)
            mixing = self.mixing
            offsets = self.offsets
            scale = np.diag(np.diag(matrix) + 1e-6 * np.diag(matrix).mean() + 1e-300)
            while damping < 1e6:
                change = np.linalg.solve(matrix + damping * scale, gradient)
                self.mixing = mixing.copy()
                self.mixing[self.rows, self.columns] += change[:entries] + 1j * change[entries : 2 * entries]
                self.offsets = offsets + change[2 * entries :].reshape(-1, len(mixing)).T @ self.axes
                new_cost = float((np.abs(self.residuals(scan)[0]) ** 2).sum())
                if new_cost <= cost:
                    break
                damping *= 20
            else:
                self.mixing = mixing
                self.offsets = offsets
                return
            # Moving all elements together only turns the common factors.
            self.offsets -= self.offsets.mean(axis=0)
            damping = max(damping / 20, 1e-9)
            if cost - new_cost <= 2e-3 * cost:
                return

    def inverse(self, scan: Scan) -> Reals:
        """The parameters' covariance for unit noise. The common factor and the common shift are left out."""
        values, vectors = np.linalg.eigh(self.normal_equations(scan)[0])
        # So is the position of an element that nothing was heard from or through.
        free = 2 + len(self.axes) * (1 + len(self.mixing) - len(set(self.columns)))
        return np.asarray(
            (vectors[:, free:] / np.maximum(values[free:], 1e-11 * values[-1])) @ vectors[:, free:].T
        )

    def left_out(self, scan: Scan, groups: np.ndarray, inverse: Reals) -> tuple[Complexes, Reals]:
        """Each row's misfit had its whole direction been left out, and its expected square for unit noise.

        It is the linearised formula (I − H)⁻¹r, with H the direction's block of the hat matrix.
        """
        residuals, factors = self.residuals(scan)
        count = residuals.shape[1]
        misfit = np.empty_like(residuals)
        expected = np.empty(len(residuals))
        for group in np.unique(groups):
            rows = np.flatnonzero(groups == group)
            part = scan.rows(rows)
            flat = np.concatenate([j for _, j in self.jacobians(part, factors[rows])]).reshape(-1, self.size)
            growth = np.linalg.inv(np.eye(len(flat)) * (1 + 1e-9) - flat @ inverse @ flat.T)
            parts = (growth @ stacked(residuals[rows]).ravel()).reshape(len(rows), 2, count)
            misfit[rows] = parts[:, 0] + 1j * parts[:, 1]
            missing = 2 * (part.weights == 0).sum(axis=1)
            expected[rows] = np.diag(growth).reshape(len(rows), -1).sum(axis=1) - missing - 2
        return misfit, np.maximum(expected, 1e-9)


def stacked(values: Complexes) -> Reals:
    """Real parts, then imaginary ones, along the second axis."""
    return np.concatenate([values.real, values.imag], axis=1)
