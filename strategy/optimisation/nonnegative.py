"""The maximum of 2 bᵀx − xᵀHx over x ≥ 0, for H positive definite: power control's inner problem.

Both solvers return the indices at which x is positive, and x there. `target` is b.
"""

import numpy as np
from scipy.linalg.lapack import dposv
from scipy.optimize import nnls

from uavfl.core.arrays import Matrix, Vector

HALVINGS = 12


def dense_maximum(system: Matrix, target: Vector, to_beat: float) -> tuple[Vector, Vector]:
    """Return an x that is the best on its own indices, and whose value tops `to_beat` if any does."""
    kept, (_, sizes, failed) = np.arange(len(target)), dposv(system, target)
    while not failed and sizes.min() <= 0 < sizes.max():
        kept = kept[sizes > 0]
        _, sizes, failed = dposv(system[kept][:, kept], target[kept])
    # Dropping every negative at once is quick, but can cycle. Lawson and Hanson's method can't.
    if failed or sizes.min() <= 0 or sizes @ target[kept] <= to_beat:
        values, vectors = np.linalg.eigh(system)
        roots = np.sqrt(values.clip(min=1e-15 * values[-1]))
        sizes = nnls((vectors * roots).T, target @ vectors / roots, maxiter=30 * len(target))[0]
        kept = sizes.nonzero()[0]
        sizes = sizes[kept]
    return kept, sizes


class FactoredSystem:
    """H = diag(own) + added · addedᵀ − removed · removedᵀ, on a set of indices that can only shrink."""

    def __init__(self, own: Vector, added: Matrix, removed: Matrix) -> None:
        self._roots = np.sqrt(own)
        self._factor = np.hstack([added, removed]) / self._roots[:, None]
        self._signs = np.repeat([1.0, -1.0], [added.shape[1], removed.shape[1]])
        self._core = np.diag(self._signs) + self._factor.T @ self._factor
        self.kept = np.ones(len(own), bool)

    def drop(self, dropped: Vector) -> None:
        """Hold x at zero where `dropped` is true."""
        rows = self._factor[dropped & self.kept]
        self._core -= rows.T @ rows
        self.kept &= ~dropped

    def solve(self, target: Vector) -> Vector:
        """Return the x with Hx = b on the indices kept, by Woodbury's identity."""
        scaled = self.kept * target / self._roots
        shared = self._factor @ np.linalg.solve(self._core, scaled @ self._factor)
        return self.kept * (scaled - shared) / self._roots

    def value(self, sizes: Vector, target: Vector) -> float:
        """Return 2 bᵀx − xᵀHx."""
        scaled = sizes * self._roots
        return float(2 * target @ sizes - scaled @ scaled - self._signs @ (scaled @ self._factor) ** 2)


def factored_maximum(system: FactoredSystem, target: Vector, start: Vector) -> tuple[Vector, Vector]:
    """Return an x that is the best on its own indices, by projected Newton steps up from `start`."""
    sizes = start
    while (blocked := system.kept & ((goal := system.solve(target)) <= 0)).any():
        # The share of the way to the goal at which each blocked entry reaches zero.
        shares = np.where(blocked, sizes / np.maximum(sizes - goal, np.finfo(float).tiny), np.inf)
        to_beat, first = system.value(sizes, target), shares.min()
        for share in [*(half for half in 0.5 ** np.arange(HALVINGS) if half > first), first]:
            trial = (sizes + share * (goal - sizes)).clip(min=0)
            if system.value(trial, target) > to_beat:
                break
        system.drop(shares <= share)
        sizes = system.kept * trial
    return system.kept.nonzero()[0], goal[system.kept]
