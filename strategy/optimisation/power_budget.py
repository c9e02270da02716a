"""Power control under a budget on ΣA², or under phase error: an amplitude for each device and slot.

Phase error adds s · Σ (AKζ)² to the error, where s is the link's scatter. The problem is convex in A·ζ and
ζ². In noise units, with a price p on ΣA², its optimum has, for each device and slot,

    A = min(1, |q| Kζ / (p + s K²ζ²)),     q = ρ(t − w),     ζ = Σ_m |q| KA / (1 + s Σ_m K²A²),

where w is the weight that each device delivers. So a budget makes a device speak where its gain is high, and
phase error makes it spread its weight evenly over the slots. These equations are solved in turn, for many
tracks at once, while p moves until the budget is spent.
"""

import math
from typing import NamedTuple

import numpy as np

from uavfl.core.arrays import Matrix, Vector
from uavfl.strategy.optimisation.objective import Terms
from uavfl.strategy.optimisation.power_control import PowerControlObjective
from uavfl.strategy.problem import Plan, Problem

PLAN_SWEEPS = 300
RANKING_SWEEPS = 30
DESCENT_SWEEPS = 2
SETTLED = 1e-5  # The relative change of ζ and p at which sweeps end early.
WAKING_ZETA = 0.02  # Of the largest. A slot that has moved may be worth hearing again.
LEAST_SHARE = 1e-9  # Of the largest q or ζ, as updates by factors could never leave zero.
MOST_LOAD = 1e13  # Beyond it the identity is lost to rounding beside a singular ρ.


class Allocation(NamedTuple):
    """For each track: |q|, ζ, p and the signs of q. All share s."""

    need: Matrix
    zeta: Matrix
    price: Matrix
    signs: Matrix
    scatter: float

    def amplitudes(self, gains: Matrix) -> Matrix:
        """Return |A|."""
        if self.scatter:
            reach = self.zeta[:, None] * gains
            amplitudes = self.need[:, :, None] * reach / (self.price[:, :, None] + self.scatter * reach**2)
        else:
            amplitudes = (self.need / self.price)[:, :, None] * self.zeta[:, None] * gains
        return np.minimum(amplitudes, 1, out=amplitudes)


def power_objective(problem: Problem, plan_sweeps: int = PLAN_SWEEPS) -> PowerControlObjective:
    """Return the objective for devices that choose their power, by slot where that can help."""
    if problem.has_steady_powers:
        return PowerControlObjective(problem)
    return SlotPowerObjective(problem, plan_sweeps)


class SlotPowerObjective(PowerControlObjective):
    """J with ζ and the amplitudes eliminated, within the budget.

    The sweeps only come near the optimum. What is ranked or flown is then scaled into the budget, and each
    device's level is solved exactly, so that its error is a true one. Under phase error no such solve is at
    hand, and tracks are ranked on the sweeps' own tᵀq.
    """

    def __init__(self, problem: Problem, plan_sweeps: int = PLAN_SWEEPS) -> None:
        super().__init__(problem)
        self._plan_sweeps = plan_sweeps
        self._pull = problem.stats.rho @ self.target
        # Of the descent under way, whose tracks move only a little from call to call. A ranking ends it.
        self._descending: Allocation | None = None

    def batch_errors(self, tracks: Matrix) -> Vector:
        self._descending = None
        gains = self.mean_gains(tracks[:, 1:]) / self.noise_std(tracks.shape[1] - 1)
        merged = self.problem.flight.slots / gains.shape[2]
        now = self._allocate(gains, merged, RANKING_SWEEPS)
        if now.scatter:
            return (now.signs * now.need) @ self.target
        sent = gains * self._affordable(gains, now, merged)
        return np.array([self.shortfall(one, row) for row, one in enumerate(sent)]) @ self.target

    def descent_terms(self, tracks: Matrix, blur: float = 0) -> Terms:
        gains, slopes = self.gains_and_slopes(tracks[:, 1:])
        noise_std, merged = self.noise_std(gains.shape[2]), self.problem.flight.slots / gains.shape[2]
        gains /= noise_std
        last = self._descending
        if last is None or last.zeta.shape != tracks[:, 1:].shape:
            now = self._allocate(gains, merged, RANKING_SWEEPS)
        else:
            now = self._allocate(
                gains, merged, DESCENT_SWEEPS, last._replace(zeta=_raised(last.zeta, WAKING_ZETA))
            )
        self._descending = now
        errors, useful = now.need @ np.abs(self.target), now.amplitudes(gains)
        if now.scatter:  # A higher gain is worth q, less what it scatters.
            useful *= 1 - now.scatter * useful * gains * now.zeta[:, None] / now.need[:, :, None]
        return self.terms(tracks, errors, slopes * useful, now.need / noise_std, now.zeta)

    def plan(self, path: Matrix) -> Plan:
        gains = self.problem.gains(path)
        scaled = gains[None] / self.noise_std(self.problem.flight.slots)
        now = self._allocate(scaled, 1, self._plan_sweeps)
        shape = self._affordable(scaled, now, 1)[0]
        levels = now.signs[0] if now.scatter else self.amplitudes(shape * gains)
        by_slot = self.problem.plan(path, shape * levels[:, None])
        # Without scatter, steady amplitudes are the optimum if they fit the budget, and they are exact.
        return min(super().plan(path), by_slot, key=self.problem.objective_db)

    def _affordable(self, gains: Matrix, now: Allocation, merged: float) -> Matrix:
        """Return |A| within the budget, where each slot of `gains` stands for `merged` of the flight's."""
        amplitudes = now.amplitudes(gains)
        return amplitudes * self.problem.turn_down(merged * (amplitudes**2).sum(axis=(1, 2), keepdims=True))

    def _allocate(
        self, gains: Matrix, merged: float, sweeps: int, start: Allocation | None = None
    ) -> Allocation:
        """Return the allocation after some sweeps. It ends on q, so that each device delivers its weight."""
        budget = self.problem.amplitude_budget / merged
        now = self._with_needs(gains, start or self._even(gains, budget, self.problem.link.scatter / merged))
        for _ in range(sweeps):
            last, now = now, self._with_needs(gains, _rebalanced(gains, budget, now))
            zeta_change = np.abs(now.zeta - last.zeta).max(axis=1) / last.zeta.max(axis=1)
            if zeta_change.max() < SETTLED and np.allclose(now.price, last.price, SETTLED, 0):
                break
        return now

    def _even(self, gains: Matrix, budget: float, scatter: float) -> Allocation:
        """Return a start from equal amplitudes."""
        sent = gains * math.sqrt(min(budget / gains[0].size, 1))
        need, signs = self._needs(np.vecdot(sent, sent.sum(axis=1, keepdims=True)))
        zeta = (need[:, None] @ sent)[:, 0]
        price = np.sqrt((need[:, None] ** 2 @ gains**2 @ zeta[..., None] ** 2)[:, 0] / budget)
        return Allocation(need, zeta, price, signs, scatter)

    def _with_needs(self, gains: Matrix, now: Allocation) -> Allocation:
        """Solve for q, as if each device's weight were in proportion to its own."""
        delivered = np.vecdot(now.amplitudes(gains) * gains, now.zeta[:, None])
        need, signs = self._needs(delivered / now.need)
        return now._replace(need=need, signs=signs)

    def _needs(self, loads: Matrix) -> tuple[Matrix, Matrix]:
        shortfall = self.problem.stats.rho.solve_loaded(np.minimum(loads, MOST_LOAD), self._pull)
        return _raised(np.abs(shortfall), LEAST_SHARE), np.sign(shortfall)


def _rebalanced(gains: Matrix, budget: float, now: Allocation) -> Allocation:
    """Move ζ and p. Both feed back through the amplitudes below full power, so those set the steps."""
    amplitudes = now.amplitudes(gains)
    free = amplitudes * (amplitudes < 1)
    wanted, free_part = ((now.need[:, None] @ (part * gains))[:, 0] for part in (amplitudes, free))
    damping = 1 + 2 * free_part / wanted
    if now.scatter:
        wanted /= 1 + now.scatter * ((amplitudes * gains) ** 2).sum(axis=1)
    if budget == math.inf:
        return now._replace(zeta=_raised(wanted, LEAST_SHARE))
    zeta = now.zeta * (wanted / now.zeta) ** (1 / damping)
    spent, free_spent = (np.vecdot(part, part).sum(axis=1, keepdims=True) for part in (amplitudes, free))
    excess = np.log(spent / budget) * spent / np.maximum(free_spent, spent / 4)
    price = now.price * np.exp(excess.clip(-2, 2) / 2)
    least_price = LEAST_SHARE * np.vecdot(zeta, zeta)[:, None] / budget
    return now._replace(zeta=_raised(zeta, LEAST_SHARE), price=np.maximum(price, least_price))


def _raised(rows: Matrix, least_share: float) -> Matrix:
    return np.maximum(rows, least_share * rows.max(axis=1, keepdims=True))
