"""The correlation ρ of the updates, in forms that need not hold its M × M entries."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from uavfl.core.arrays import Matrix, Vector

# Up to this many devices the entries cost no more than the factors. It is part of every seeded result.
MOST_DENSE_DEVICES = 500


class Correlation(ABC):
    """A symmetric matrix, devices by devices. It multiplies an array on either side, with `@`."""

    __array_ufunc__ = None  # Makes NumPy leave `array @ correlation` to `__rmatmul__`.

    @abstractmethod
    def __matmul__(self, columns: Matrix) -> Matrix: ...

    @abstractmethod
    def __rmatmul__(self, rows: Matrix) -> Matrix: ...

    @abstractmethod
    def entries(self) -> Matrix:
        """Return the whole matrix, which is quadratic in devices."""

    @abstractmethod
    def diagonal(self) -> Vector:
        """Return the diagonal."""

    @abstractmethod
    def among(self, devices: Vector) -> "Correlation":
        """Return the rows and columns of these devices, in their order."""

    @abstractmethod
    def combine_rows(self, devices: Vector, weights: Vector) -> Vector:
        """Return the weighted sum of these devices' rows."""

    @abstractmethod
    def normal_equations(self, gains: Matrix, target: Matrix) -> tuple[Matrix, Matrix]:
        """Return KᵀρK and Kᵀρt for stacked gains K and a column t."""

    @abstractmethod
    def running_power(self, weights: Vector) -> Vector:
        """Return wᵀρw over the first device, over the first two, and so on."""

    @abstractmethod
    def solve_loaded(self, loads: Matrix, target: Vector) -> Matrix:
        """Return the x with (I + ρ · diag(load)) x = target, for each row of positive loads."""

    @abstractmethod
    def plus_diagonal(self, added: Vector) -> "Correlation":
        """Return ρ + diag(added)."""

    @abstractmethod
    def inverse(self, least_eigenvalue: float) -> "Correlation":
        """Return ρ⁻¹, after raising ρ so that no eigenvalue is below the least."""


@dataclass(frozen=True)
class Dense(Correlation):
    """Every entry."""

    matrix: Matrix

    def __matmul__(self, columns: Matrix) -> Matrix:
        return self.matrix @ columns

    def __rmatmul__(self, rows: Matrix) -> Matrix:
        return rows @ self.matrix

    def entries(self) -> Matrix:
        return self.matrix

    def diagonal(self) -> Vector:
        return np.diag(self.matrix)

    def among(self, devices: Vector) -> "Dense":
        return Dense(self.matrix[devices][:, devices])

    def combine_rows(self, devices: Vector, weights: Vector) -> Vector:
        return weights @ self.matrix[devices]

    def normal_equations(self, gains: Matrix, target: Matrix) -> tuple[Matrix, Matrix]:
        mixed = gains.mT @ self.matrix
        return mixed @ gains, mixed @ target

    def running_power(self, weights: Vector) -> Vector:
        return (self.matrix * np.outer(weights, weights)).cumsum(axis=0).cumsum(axis=1).diagonal()

    def solve_loaded(self, loads: Matrix, target: Vector) -> Matrix:
        return np.linalg.solve(np.eye(len(target)) + self.matrix * loads[:, None], target)

    def plus_diagonal(self, added: Vector) -> "Dense":
        return Dense(self.matrix + np.diag(added))

    def inverse(self, least_eigenvalue: float) -> "Dense":
        values, vectors = np.linalg.eigh(self.matrix)
        return Dense((vectors / values.clip(min=least_eigenvalue)) @ vectors.T)


@dataclass(frozen=True)
class LowRank(Correlation):
    """diag(own) + sign · F Fᵀ, where `factor` is F, devices by rank. The sign is −1 in an inverse."""

    own: Vector
    factor: Matrix
    sign: int = 1

    def __matmul__(self, columns: Matrix) -> Matrix:
        own = self.own if columns.ndim == 1 else self.own[:, None]
        return own * columns + self.factor @ (self.sign * (self.factor.T @ columns))

    def __rmatmul__(self, rows: Matrix) -> Matrix:
        return rows * self.own + (self.sign * (rows @ self.factor)) @ self.factor.T

    def entries(self) -> Matrix:
        return self._entries

    def diagonal(self) -> Vector:
        return self.own + self.sign * np.vecdot(self.factor, self.factor)

    def among(self, devices: Vector) -> "LowRank":
        return LowRank(self.own[devices], self.factor[devices], self.sign)

    def combine_rows(self, devices: Vector, weights: Vector) -> Vector:
        combined = self.factor @ (self.sign * weights @ self.factor[devices])
        combined[devices] += self.own[devices] * weights
        return combined

    def normal_equations(self, gains: Matrix, target: Matrix) -> tuple[Matrix, Matrix]:
        heard = np.flatnonzero(gains.any(axis=(0, 2)))
        gains, pull = gains[:, heard], (self @ target)[heard]
        shared, apart = self.factor[heard].T @ gains, np.sqrt(self.own[heard, None]) * gains
        return apart.mT @ apart + self.sign * (shared.mT @ shared), gains.mT @ pull

    def running_power(self, weights: Vector) -> Vector:
        shared = (weights[:, None] * self.factor).cumsum(axis=0)
        return (self.own * weights**2).cumsum() + self.sign * np.vecdot(shared, shared)

    def solve_loaded(self, loads: Matrix, target: Vector) -> Matrix:
        diagonal = 1 + self.own * loads
        loaded = self.factor.T * (loads / diagonal)[:, None]
        core = self.sign * np.eye(self.factor.shape[1]) + loaded @ self.factor
        shared = np.linalg.solve(core, loaded @ target[:, None])[..., 0]
        return (target - shared @ self.factor.T) / diagonal

    def plus_diagonal(self, added: Vector) -> "LowRank":
        return LowRank(self.own + added, self.factor, self.sign)

    def inverse(self, least_eigenvalue: float) -> "LowRank":
        """Apply Woodbury's identity."""
        own = self.own.clip(min=least_eigenvalue)
        scaled = self.factor / own[:, None]
        root = np.linalg.cholesky(np.eye(scaled.shape[1]) + self.sign * (self.factor.T @ scaled))
        return LowRank(1 / own, scaled @ linalg.inv(root).T, -self.sign)

    @cached_property
    def _entries(self) -> Matrix:
        entries = self.factor @ self.factor.T
        entries *= self.sign
        entries[np.diag_indices_from(entries)] += self.own
        return entries


def identity(devices: int) -> Correlation:
    """Return the ρ of updates that have nothing in common."""
    if devices <= MOST_DENSE_DEVICES:
        return Dense(np.eye(devices))
    return LowRank(np.ones(devices), np.empty((devices, 0)))
