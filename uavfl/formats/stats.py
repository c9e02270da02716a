"""Reading the weights υ and the correlation ρ that `uavfl plan --stats` is given."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy import linalg

from uavfl.core.arrays import Matrix, Vector
from uavfl.formats.text import file_error, read_json, shown

# Entries printed with four decimals are off by half of this. An eigenvalue then moves by about √M times it.
ROUNDING = 1e-4
# Within these, squares and sums of weights stay far from overflow and underflow.
LARGEST, SMALLEST = 1e30, 1e-30


def read_stats(path: Path, devices: int) -> tuple[Vector, Matrix]:
    """Return υ and ρ from `{"weights": [...], "correlation": [[...], ...]}`, for this many devices."""
    content = read_json(path)
    for key in ("weights", "correlation"):
        if not isinstance(content, dict) or key not in content:
            raise file_error(path, None, f'"{key}" is missing from {{"weights": …, "correlation": …}}')
    weights = _weights(content["weights"], devices, path)
    correlation = _correlation(content["correlation"], devices, path)
    if weights @ correlation @ weights <= 1e-12 * weights @ weights:
        raise file_error(path, None, "the weighted updates cancel, so there is no sum to estimate")
    return weights, correlation


def _weights(values: Any, devices: int, path: Path) -> Vector:
    weights = _numbers(values, "weights", devices, path)
    if weights.min() < 0:
        raise file_error(path, f"weights[{weights.argmin()}]", f"the weight {weights.min():g} is negative")
    if weights.max() < SMALLEST:
        raise file_error(path, "weights", "they are all zero")
    return weights


def _correlation(rows: Any, devices: int, path: Path) -> Matrix:
    _check_size(rows, "correlation", devices, path)
    matrix = np.array([_numbers(row, f"correlation[{m}]", devices, path) for m, row in enumerate(rows)])
    skew = np.abs(matrix - matrix.T)
    if skew.max() > 2 * ROUNDING:
        m, k = divmod(int(skew.argmax()), devices)
        cause = f"it is not symmetric: [{m}][{k}] is {matrix[m, k]:g} but [{k}][{m}] is {matrix[k, m]:g}"
        raise file_error(path, "correlation", cause)
    matrix = (matrix + matrix.T) / 2
    diagonal = np.diag(matrix)
    # The diagonal is 0 for a device whose update is constant.
    for index in np.flatnonzero((np.abs(diagonal - 1) > 10 * ROUNDING) & (diagonal != 0)):
        cause = f"the diagonal must be 1, as updates are normalised, not {diagonal[index]:g}"
        raise file_error(path, f"correlation[{index}][{index}]", cause)
    eigenvalues, vectors = linalg.eigh(matrix)
    if eigenvalues[0] < -ROUNDING * devices**0.5:
        cause = f"it is not positive semidefinite: its least eigenvalue is {eigenvalues[0]:.3g}"
        raise file_error(path, "correlation", cause)
    if eigenvalues[0] >= 0:
        return matrix
    # A planner would exploit even a slightly negative direction, where more misalignment means less error.
    root = vectors * np.sqrt(eigenvalues.clip(0))
    return root @ root.T


def _numbers(values: Any, name: str, devices: int, path: Path) -> Vector:
    _check_size(values, name, devices, path)
    for index, value in enumerate(values):
        if type(value) not in (int, float):
            raise file_error(path, f"{name}[{index}]", f"{shown(value)} is not a number")
        if not abs(value) <= LARGEST:
            cause = "it is NaN" if value != value else f"{shown(value)} is infinite or too large"
            raise file_error(path, f"{name}[{index}]", cause)
    return np.array(values, float)


def _check_size(values: Any, name: str, devices: int, path: Path) -> None:
    if not isinstance(values, list):
        raise file_error(path, name, f"it must be a list with an entry for each device, not {shown(values)}")
    if len(values) != devices:
        raise file_error(path, name, f"wrong size: it has {len(values)} entries for {devices} devices")
