"""Descent on the beams, for any error that is a function of the gains."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import optimize, special

from uavfl.channel.antennas import Knowledge
from uavfl.core.arrays import Matrix, Vector

# From the gains, devices by slots, to the logarithm of an error and its derivative in each gain.
Error: TypeAlias = Callable[[Matrix], tuple[float, Matrix]]

TINY = 1e-150
FLAT = 1e-100  # The square of a smaller gradient could round to zero, by which L-BFGS would divide.
SHARPNESSES = (4, 16, 64, 256)  # Of the soft maximum, in turn.
STARTS, ITERATIONS = 8, 150


def best_beams(known: Knowledge, error: Error, start: Matrix, iterations: int) -> tuple[Matrix, float]:
    """Return the unit beams, slots by antennas, that L-BFGS reaches from `start`, and their error."""
    vectors = np.ascontiguousarray(known.vectors.transpose(1, 0, 2))
    scatter = TINY if known.scatter is None else known.scatter.T + TINY

    def value_and_gradient(flat: Vector) -> tuple[float, Vector]:
        beams = flat.view(complex).reshape(start.shape)
        norms = np.linalg.norm(beams, axis=1, keepdims=True)
        beams = beams / norms
        heard = (vectors @ beams.conj()[..., None])[..., 0]
        gains = np.sqrt(heard.real**2 + heard.imag**2 + scatter)
        value, slopes = error(gains.T)
        gradient = ((slopes.T / gains * heard.conj())[:, None] @ vectors)[:, 0]
        gradient -= beams * np.vecdot(beams, gradient).real[:, None]  # The length of a beam does not count.
        return value, (gradient / norms).view(float).ravel()

    options = {"maxiter": iterations, "maxfun": 2 * iterations, "ftol": 1e-7, "gtol": FLAT, "maxcor": 6}
    flat = np.array(start, complex).view(float).ravel()
    found = optimize.minimize(value_and_gradient, flat, jac=True, method="L-BFGS-B", options=options)
    return unit(found.x.view(complex).reshape(start.shape)), float(found.fun)


def searched_beams(known: Knowledge, error: Error, weights: Matrix, rng: np.random.Generator) -> Matrix:
    """Return the best beams found from random starts, whose `weights` are devices by slots.

    Where every slot has the same channel, one beam for all is nearly the best, and depends much on its start.
    """
    slots = weights.shape[1]

    def shared(gains: Matrix) -> tuple[float, Matrix]:
        value, slopes = error(gains.repeat(slots, axis=1))
        return value, slopes.sum(axis=1, keepdims=True)

    found = [best_beams(known, error, random_beams(known, weights, rng), ITERATIONS)]
    for _ in range(STARTS if known.vectors.shape[1] == 1 else 0):
        beam, value = best_beams(known, shared, random_beams(known, weights[:, :1], rng), ITERATIONS)
        found.append((beam.repeat(slots, axis=0), value))
    return min(found, key=lambda pair: pair[1])[0]


def random_beams(known: Knowledge, weights: Matrix, rng: np.random.Generator) -> Matrix:
    """Return for each slot a sum of the devices' directions, with these weights and random phases."""
    turned = weights * np.exp(2j * np.pi * rng.random(weights.shape))
    mixed = (turned[..., None] * unit(known.vectors)).sum(axis=0)
    mixed[:, 0] += ~mixed.any(axis=1)  # Where nobody sends, or nobody has a direct ray.
    return unit(mixed)


def zero_forcing_beam(known: Knowledge, weights: Vector, rng: np.random.Generator) -> Matrix:
    """Return the one slot's beam under which exact weights bring the least noise: the least max υ / gain."""
    needs = np.log(np.abs(weights[:, None]) + TINY)

    def soft_maximum(sharpness: float) -> Error:
        def error(gains: Matrix) -> tuple[float, Matrix]:
            logits = sharpness * (needs - np.log(gains))
            shares = np.exp(logits - (total := special.logsumexp(logits)))
            return total / sharpness, -shares / gains

        return error

    efforts = np.abs(weights[:, None]) / (np.linalg.norm(known.vectors, axis=2) + TINY)
    starts = (random_beams(known, efforts / efforts.max(), rng) for _ in range(STARTS))
    found = [best_beams(known, soft_maximum(SHARPNESSES[0]), start, 30) for start in starts]
    beam = min(found, key=lambda pair: pair[1])[0]
    for sharpness in SHARPNESSES[1:]:
        beam = best_beams(known, soft_maximum(sharpness), beam, 40)[0]
    return beam


def unit(vectors: Matrix) -> Matrix:
    """Return vectors, along the last axis, with unit length."""
    return vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + TINY)
