"""The error under the paper's radio rule: full power within the coverage radius, silence beyond it."""

import math

import numpy as np

from uavfl.core.arrays import Matrix, Vector
from uavfl.strategy.optimisation.objective import Objective, Terms, to_track
from uavfl.strategy.optimisation.route_search import best_routes
from uavfl.strategy.optimisation.tours import tours
from uavfl.strategy.optimisation.wide_sites import loops_in_reach
from uavfl.strategy.problem import Plan

# At extreme gains the noise is lost to rounding beside the signal; this much of it is always kept.
LEAST_NOISE = 1e-13
DETOUR_DEPTH = 0.9  # In coverage radii from the device.


class CoverageObjective(Objective):
    """J with ζ eliminated. For descent, the step at the edge of coverage becomes a sigmoid.

    Under a power budget everyone is turned down alike, so each slot in coverage has a cost.
    """

    @property
    def detail_m(self) -> float:
        return self.problem.radio.coverage_m / 3

    def batch_errors(self, tracks: Matrix) -> Vector:
        gains = self.gains(tracks[:, 1:]) / self.noise_std(tracks.shape[1] - 1)
        if self.problem.amplitude_budget < math.inf:
            gains *= self.problem.turn_down(self.spent(gains > 0))[:, None, None]
        return self.solve(gains)[0]

    def descent_terms(self, tracks: Matrix, blur: float) -> Terms:
        # Single precision is ample for each gain, and takes a third of the time. The solve needs double.
        ground_sq = self.ground_sq(tracks[:, 1:]).astype(np.float32)
        gains, slopes = self.problem.link.mean_and_slope(ground_sq)
        radius_m, unit = self.problem.radio.coverage_m, 2 * self.noise_std(ground_sq.shape[-1])
        # A sigmoid in s needs no square root, and near the edge it is one in distance, `blur` radii wide.
        rate = 1 / (4 * radius_m**2 * float(blur))
        edge = np.tanh((radius_m**2 - ground_sq) * rate)
        covered = (1 + edge) / unit
        slopes += (edge - 1) * rate * gains
        slopes *= covered
        gains *= covered
        if self.problem.amplitude_budget < math.inf:
            return self._turned_down_terms(tracks, gains, slopes, (1 + edge) / 2, (edge**2 - 1) * rate / 2)
        errors, shortfall, zeta = self.solve(gains.astype(float))
        return self._with_scatter(tracks, self.terms(tracks, errors, slopes, shortfall, zeta), gains, slopes)

    def _with_scatter(self, tracks: Matrix, terms: Terms, gains: Matrix, slopes: Matrix) -> Terms:
        """Add to the gradient what a louder device scatters."""
        if not (scatter := self.scatter(gains.shape[2])):
            return terms
        everyone = np.broadcast_to(self.problem.stats.signal_power(), gains.shape[:2])
        cost = self.terms(tracks, terms.errors, gains * slopes, everyone, -scatter * terms.zeta**2)
        return terms._replace(gradient=terms.gradient + cost.gradient)

    def _turned_down_terms(
        self, tracks: Matrix, gains: Matrix, slopes: Matrix, inside: Matrix, inside_slopes: Matrix
    ) -> Terms:
        """Return the terms under a power budget. `inside` is the blurred coverage, which gives A."""
        spent = self.spent(inside.astype(float))
        level = self.problem.turn_down(spent)
        errors, shortfall, zeta = self.solve(gains * level[:, None, None])
        terms = self.terms(tracks, errors, slopes, shortfall * level[:, None], zeta)
        terms = self._with_scatter(tracks, terms, gains * level[:, None, None] ** 2, slopes)
        # Spending a share more is as bad as that share more noise, which is ζᵀζ.
        price = (level < 1) * np.vecdot(zeta, zeta) / np.maximum((inside**2).sum(axis=(1, 2)), 1e-30)
        cost = self.terms(
            tracks, errors, 2 * inside * inside_slopes, np.ones_like(shortfall), -price[:, None] / 2
        )
        return terms._replace(gradient=terms.gradient + cost.gradient)

    def plan(self, path: Matrix) -> Plan:
        return self.problem.plan(path)

    def loops(self, step_m: float) -> tuple[Vector, ...]:
        return super().loops(step_m) + loops_in_reach(self.problem, step_m)

    def routes(self, step_m: float, count: int) -> Matrix:
        routes = best_routes(self.problem, self.loops(step_m), step_m, count)
        return tours(routes, self.problem.flight.slots, step_m)

    def detours(self, track: Vector, count: int) -> Matrix:
        """Bend the track towards each of the nearest devices that it never covers, and so can't feel."""
        radius_m, slots = self.problem.radio.coverage_m, np.arange(len(track))
        offsets = to_track(self.problem.positions, self.problem.start)[:, None] - track
        nearest = np.abs(offsets).argmin(axis=1)
        gaps = offsets[np.arange(len(offsets)), nearest]
        missed = [device for device in np.argsort(np.abs(gaps)) if abs(gaps[device]) > radius_m][:count]
        gaps, peaks = gaps[missed, None], nearest[missed, None].clip(1, len(track) - 2)
        shifts = gaps * (1 - DETOUR_DEPTH * radius_m / np.abs(gaps))
        reach = 4 * np.abs(shifts) / self.problem.flight.step_m + 4
        tents = (1 - np.abs(slots - peaks) / reach).clip(min=0)
        tents[:, [0, -1]] = 0
        return track + shifts * tents

    def gains(self, points: Matrix) -> Matrix:
        """Return K in SI units, devices by points."""
        ground_sq = self.ground_sq(points)
        gains = self.mean_gains(points) if self.grid else self.problem.link.mean(ground_sq)
        return gains * (ground_sq <= self.problem.radio.coverage_m**2)

    def solve(self, gains: Matrix) -> tuple[Vector, Matrix, Matrix]:
        """Return J, q = ρ(t − Kζ) and the best ζ for stacked gains. Scatter adds to each slot's noise."""
        if not (scatter := self.scatter(gains.shape[2])):
            return self._solve_in_phase(gains)
        noise_std = np.sqrt(1 + scatter * self.problem.stats.signal_power() @ gains**2)
        errors, shortfall, zeta = self._solve_in_phase(gains / noise_std[:, None])
        return errors, shortfall, zeta / noise_std

    def _solve_in_phase(self, gains: Matrix) -> tuple[Vector, Matrix, Matrix]:
        """Solve the smaller of the two systems."""
        correlation, target = self.problem.stats.rho, self.target[:, None]
        devices, slots = gains.shape[1:]
        if devices <= slots:
            overlaps = gains @ gains.copy().mT  # Without the copy, BLAS takes a slower, symmetric routine.
            zeta = gains.mT @ _solve_with_noise(correlation @ overlaps, correlation @ target)
        else:
            zeta = _solve_with_noise(*correlation.normal_equations(gains, target))
        miss, zeta = (target - gains @ zeta)[..., 0], zeta[..., 0]
        shortfall = miss @ correlation
        return np.vecdot(miss, shortfall).clip(min=0) + np.vecdot(zeta, zeta), shortfall, zeta


def _solve_with_noise(signal: Matrix, target: Matrix) -> Matrix:
    diagonal = np.einsum("bii->bi", signal)
    diagonal += 1 + LEAST_NOISE * np.abs(diagonal)
    return np.linalg.solve(signal, target)
