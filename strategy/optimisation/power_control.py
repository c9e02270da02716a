"""Power control: the amplitudes that minimise the error along a given path.

In noise units, device m can deliver any weight w_m within ±(Kζ)_m. The dual of that convex problem is

    J = max over q of 2 tᵀq − qᵀρ⁻¹q − ‖Kᵀ|q|‖²,     with ζ = Kᵀ|q| and w = t − ρ⁻¹q.

q is zero but for the few devices at full power, which makes it cheap for any number of devices.
"""

import numpy as np

from uavfl.channel.correlation import LowRank
from uavfl.core.arrays import Matrix, Vector
from uavfl.strategy.optimisation.nonnegative import FactoredSystem, dense_maximum, factored_maximum
from uavfl.strategy.optimisation.objective import Objective, Terms
from uavfl.strategy.problem import Plan, Problem

TOLERANCE = 1e-9
MOST_PIVOTS = 200
MOST_FORMED = 400  # Devices at full power. Of more, the factors are quicker to solve with than the entries.
CROWD = 50
CROWD_LEAST_EIGENVALUE = 1e-3


class PowerControlObjective(Objective):
    """J with ζ and the amplitudes eliminated, and no coverage cut-off."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._precision = problem.stats.rho.inverse(self._least_eigenvalue())
        # The last q of each row of tracks: a track that moved a little has the same devices at full power.
        self._guesses: dict[int, Vector] = {}

    @property
    def detail_m(self) -> float:
        return self.problem.flight.altitude_m + float(np.ptp(self.problem.positions, axis=0).max()) / 20

    def batch_errors(self, tracks: Matrix) -> Vector:
        return self.descent_terms(tracks).errors

    def descent_terms(self, tracks: Matrix, blur: float = 0) -> Terms:
        gains, slopes = self.gains_and_slopes(tracks[:, 1:])
        noise_std = self.noise_std(gains.shape[-1])
        gains /= noise_std
        shortfall = np.array([self.shortfall(one, row) for row, one in enumerate(gains)])
        errors, sizes = shortfall @ self.target, np.abs(shortfall)
        zeta = (sizes[:, None] @ gains)[:, 0]
        return self.terms(tracks, errors, slopes, sizes / noise_std, zeta)

    def plan(self, path: Matrix) -> Plan:
        amplitude = self.amplitudes(self.problem.gains(path))
        return self.problem.plan(path, np.repeat(amplitude[:, None], len(path) - 1, axis=1))

    def amplitudes(self, gains: Matrix) -> Vector:
        """Return each device's best amplitude, the same in every slot, for K in SI units."""
        gains = gains / self.noise_std(self.problem.flight.slots)
        shortfall = self.shortfall(gains, 0)
        delivered, reach = self.target - self._precision @ shortfall, gains @ (np.abs(shortfall) @ gains)
        return np.where(shortfall == 0, (delivered / reach).clip(-1, 1), np.sign(shortfall))

    def log_error(self, gains: Matrix) -> tuple[float, Matrix]:
        """Return log J for K in SI units, and its derivative in each gain."""
        noise_std = self.noise_std(self.problem.flight.slots)
        shortfall = self.shortfall(gains / noise_std, 0)
        sizes, error = np.abs(shortfall) / noise_std, max(shortfall @ self.target, 1e-300)
        return float(np.log(error)), -2 / error * np.outer(sizes, sizes @ gains)

    def _least_eigenvalue(self) -> float:
        """Return the floor that makes a singular ρ invertible. It can only overstate the error.

        For a few devices it adds far less error than the noise does. In a crowd, using the null space of ρ to
        the full would put nearly every device at its limit, and finding out which would take minutes.
        """
        if len(self.target) > CROWD:
            return CROWD_LEAST_EIGENVALUE
        best_snr = (self.problem.link.mean(np.zeros(1)).max() / self.noise_std(1)) ** 2
        return float(np.clip(1e-3 / best_snr, 1e-12, 1e-7))

    def shortfall(self, gains: Matrix, row: int) -> Vector:
        """Return q by an active-set method: add the devices that can't deliver, until there are none."""
        guess = self._guesses.get(row, self._guesses.get(row - 1))
        if guess is None:
            guess = self.target * (np.abs(self.target) == np.abs(self.target).max())
        active = guess.nonzero()[0]
        signs, sizes = np.sign(guess[active]), np.abs(guess[active])
        error = 0.0
        for _ in range(MOST_PIVOTS):
            before = error
            active, signs, sizes, error = self._best_among(gains, active, signs, sizes, before)
            wanted = self.target - self._precision.combine_rows(active, signs * sizes)
            excess = np.abs(wanted) - gains @ (sizes @ gains[active]) * (1 + TOLERANCE)
            excess[active] = 0
            shortfall = np.zeros_like(wanted)
            shortfall[active] = signs * sizes
            short = (excess > 0).nonzero()[0]
            if not short.size or error <= before:  # Without progress, the excess is rounding.
                break
            short = short[np.argsort(-excess[short])[: max(4, len(active))]]
            active, signs = np.concatenate([active, short]), np.concatenate([signs, np.sign(wanted[short])])
            sizes = np.concatenate([sizes, np.zeros(len(short))])
        self._guesses[row] = shortfall
        return shortfall

    def _best_among(
        self, gains: Matrix, active: Vector, signs: Vector, start: Vector, to_beat: float
    ) -> tuple[Vector, Vector, Vector, float]:
        """Return the devices kept, their signs, their |q| and the dual value, which should top `to_beat`.

        `start` is the |q| so far.
        """
        heard, precision, target = gains[active], self._precision.among(active), signs * self.target[active]
        if isinstance(precision, LowRank) and len(active) > MOST_FORMED:
            system = FactoredSystem(precision.own, heard, signs[:, None] * precision.factor)
            kept, sizes = factored_maximum(system, target, start)
        else:
            entries = heard @ heard.T + precision.entries() * (signs[:, None] * signs)
            kept, sizes = dense_maximum(entries, target, to_beat)
        return active[kept], signs[kept], sizes, float(sizes @ target[kept])
