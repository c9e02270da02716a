"""What a flight may do: its speed, its acceleration, the return to the start, and the energy budget."""

import math
from functools import cache

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from uavfl.channel.energy import pause_energy_j, propulsion_power_w
from uavfl.channel.settings import FlightSettings
from uavfl.core.arrays import Matrix, Vector
from uavfl.core.errors import InputError
from uavfl.strategy.optimisation.acceleration import AccelerationLimit, acceleration_limit

CLOSING_PASSES = 8
BISECTIONS = 20
ROUNDING = 1e-10
RADII = 50
BLENDS = 200
THRIFT_PASSES = 8
SHARES = (1e-3, 1, 60)  # Of the way to the cheapest speed: the least, the most, and how many are tried.
BUDGET_MARGIN = 2e-4
SWIRL = 0.05  # Of the cheapest speed: enough to give a hover a direction in which to start circling.


@cache
def cheapest_speed_mps() -> float:
    """Return the speed of least power. It is about 10 m/s: hovering costs a third more."""
    return float(minimize_scalar(propulsion_power_w, bounds=(0, 30)).x)


class FlightLimits:
    """The limits on tracks that divide a flight into `slots` slots.

    Attributes:
        step_m: The longest step.
        thrifty_step_m: The step that costs least.
        budget_j: What the pauses leave of the energy budget; infinite if there is none.
        cruise_step_m: The longest step that the budget allows in every slot.
        acceleration: The acceleration limit, if there is one.
    """

    def __init__(self, flight: FlightSettings, slots: int) -> None:
        self.slot_seconds = flight.slot_seconds * (flight.slots / slots)
        self.step_m = self.cruise_step_m = flight.max_speed_mps * self.slot_seconds
        self.thrifty_step_m = min(cheapest_speed_mps() * self.slot_seconds, self.step_m)
        self.budget_j = (flight.energy_budget_j or math.inf) - pause_energy_j(flight)
        self.acceleration = acceleration_limit(flight, slots)

        # One slot can only hover. Any more can fly to and fro at the cheapest speed, given instant turns.
        least_j = slots * float(self.energy_j(self.thrifty_step_m if slots > 1 else 0.0))
        if self.acceleration and self.budget_j < math.inf:
            self._thrifty_track = self._thriftiest_circle(self.acceleration)
            least_j = float(self._spent_j(self._thrifty_track))
            if slots != flight.slots:  # Merged slots only guide a search, and may ramp up at a higher cost.
                self.budget_j = max(self.budget_j, least_j)
        if self.budget_j < least_j * (1 - ROUNDING):
            # Between close stops, a straight dash can cost a little less than any circle.
            kind = "circling flight" if self.acceleration else "flight"
            raise InputError(
                f"flight.energy-budget-j is {flight.energy_budget_j:g}, but no {kind} of "
                f"{flight.seconds + flight.updates * flight.pause_seconds:g} s can keep to that. "
                f"The least workable budget is {math.ceil(least_j + pause_energy_j(flight))} J."
            )
        if self.budget_j <= slots * self.energy_j(self.thrifty_step_m):
            self.cruise_step_m = self.thrifty_step_m
        elif self.budget_j < slots * self.energy_j(self.step_m):
            self.cruise_step_m = brentq(
                lambda step_m: slots * self.energy_j(step_m) - self.budget_j, self.thrifty_step_m, self.step_m
            )

    def energy_j(self, steps_m: Matrix | float) -> Matrix:
        """Return the energy of steps of these lengths."""
        return propulsion_power_w(np.asarray(steps_m) / self.slot_seconds) * self.slot_seconds

    def oversize(self, tracks: Matrix) -> Vector:
        """Return the factor by which each track must shrink to be flown at cruise speed; 1 if it fits."""
        steps_m = np.abs(np.diff(tracks))
        longest_m = steps_m.max(axis=1)
        energy_j = self.energy_j(steps_m.clip(min=self.thrifty_step_m)).sum(axis=1)
        fits = (longest_m <= self.step_m * (1 + ROUNDING)) & (energy_j <= self.budget_j * (1 + ROUNDING))
        return np.where(fits, 1, (longest_m / self.cruise_step_m).clip(min=1))

    def repair(self, tracks: Matrix) -> Matrix:
        """Return nearby tracks that keep every limit exactly."""
        tracks = self._within_speed(tracks)
        if self.acceleration is None:
            return tracks if self.budget_j == math.inf else self._within_budget(tracks)
        tracks = self.acceleration.smooth(tracks)
        for row in np.flatnonzero(self._spent_j(tracks) > self.budget_j * (1 + ROUNDING)):
            tracks[row] = self._within_budget_smoothly(tracks[row], self.acceleration)
        return tracks

    def _spent_j(self, tracks: Matrix) -> Vector:
        return self.energy_j(np.abs(np.diff(tracks))).sum(axis=-1)

    def _within_speed(self, tracks: Matrix) -> Matrix:
        """Shorten the steps that are too long, and let those with room to spare close the loop again."""
        steps = np.diff(tracks)
        for _ in range(CLOSING_PASSES):
            lengths_m = np.abs(steps)
            if lengths_m.max() <= self.step_m * (1 + ROUNDING):
                break
            steps *= self.step_m / np.maximum(lengths_m, self.step_m)
            room_m = np.maximum(self.step_m - lengths_m, 0) + 0.02 * self.step_m
            steps -= room_m * (steps.sum(axis=1) / room_m.sum(axis=1))[:, None]
        steps *= self.step_m / np.maximum(np.abs(steps).max(axis=1, keepdims=True), self.step_m)
        repaired = np.zeros_like(tracks)
        repaired[:, 1:-1] = steps.cumsum(axis=1)[:, :-1]
        return repaired

    def _within_budget(self, tracks: Matrix) -> Matrix:
        """Turn hovers into zigzags, and shrink towards the start as little as the budget demands."""

        def fits(candidates: Matrix) -> Matrix:
            return self._spent_j(candidates)[:, None] <= self.budget_j

        if (fitted := fits(tracks)).all():
            return tracks
        scale = np.zeros((len(tracks), 1))
        for halving in range(1, BISECTIONS + 1):
            larger = scale + 0.5**halving
            scale = np.where(fits(self._zigzag(tracks * larger)), larger, scale)
        return np.where(fitted, tracks, self._zigzag(tracks * scale))

    def _within_budget_smoothly(self, track: Vector, limit: AccelerationLimit) -> Vector:
        """Draw every speed towards the cheapest, which turns hovers into circles, until the budget holds.

        If it never does, blend with the track that costs least. The other limits are convex, so they hold.
        """
        turn = min(limit.change_m / self.thrifty_step_m, np.pi / 2)
        swirl = SWIRL * self.thrifty_step_m * np.exp(1j * turn * np.arange(len(track) - 1))
        shares = np.geomspace(*SHARES)[:, None]
        for attempt in range(THRIFT_PASSES):
            steps = np.diff(track)
            steps = steps + shares * (self.thrifty_step_m * np.exp(1j * np.angle(steps + swirl)) - steps)
            trials = np.pad(
                (steps - steps.mean(axis=1, keepdims=True)).cumsum(axis=1)[:, :-1], [(0, 0), (1, 1)]
            )
            # Smoothing gives back some of the saving, so each pass aims lower.
            enough = self._spent_j(trials) <= self.budget_j * (1 - BUDGET_MARGIN * 2**attempt)
            (track,) = limit.smooth(trials[[enough.argmax() if enough.any() else -1]])
            if self._spent_j(track) <= self.budget_j:
                return track
        thrifty = self._thrifty_track * np.exp(1j * np.angle(np.vdot(self._thrifty_track, track)))
        blends = thrifty + np.linspace(1, 0, BLENDS)[:, None] * (track - thrifty)
        fits = self._spent_j(blends) <= self.budget_j
        return blends[fits.argmax()] if fits.any() else thrifty

    def _thriftiest_circle(self, limit: AccelerationLimit) -> Vector:
        """Return the cheapest of the circles that keep the limits."""
        radii_m = np.linspace(0, 1, RADII)[:, None] * np.minimum(
            limit.widest_m, self.thrifty_step_m * limit.circles.shape[1] / np.pi
        )
        costs_j = np.array([self._spent_j(row[:, None] * limit.circles) for row in radii_m])
        radius, ramp = np.unravel_index(costs_j.argmin(), costs_j.shape)
        return radii_m[radius, ramp] * limit.circles[ramp]

    def _zigzag(self, tracks: Matrix) -> Matrix:
        """Move the middle of each slow pair of steps aside, so that both are flown at the cheapest speed."""
        tracks, slots, step_m = tracks.copy(), tracks.shape[1] - 1, self.thrifty_step_m
        if slots % 2 and slots > 1:  # The last step has no partner.
            slow = np.abs(tracks[:, -4]) <= step_m
            tracks[slow, -2] = step_m * np.exp(1j * np.angle(tracks[slow, -2]))
        first, middle, last = tracks[:, :-2:2], tracks[:, 1:-1:2], tracks[:, 2::2]
        half = (last - first) / 2
        normal = 1j * np.exp(1j * np.angle(half))
        side = np.copysign(1, ((middle - first) / normal).real)
        height_m = np.sqrt((step_m**2 - np.abs(half) ** 2).clip(min=0))
        tracks[:, 1:-1:2] = np.where(height_m > 0, first + half + side * height_m * normal, middle)
        return tracks


class StepProjection:
    """The nearest step lengths that keep the limits, followed while the wanted lengths change.

    Under a budget, each length balances its distance from the wanted one against a price on its energy. A
    call makes one Newton step on the lengths and one on the price.
    """

    def __init__(self, limits: FlightLimits, lengths_m: Matrix) -> None:
        self._limits = limits
        self._lengths_m = lengths_m.clip(max=limits.step_m)
        self._price = np.zeros((len(lengths_m), 1))
        if limits.budget_j < math.inf:
            self._grid_m = np.append(0, np.geomspace(1e-2 * limits.thrifty_step_m, limits.step_m, 200))
            self._slopes = np.gradient(limits.energy_j(self._grid_m), self._grid_m)
            bends = np.abs(np.gradient(self._slopes, self._grid_m))
            self._bends = bends.clip(min=np.interp(limits.thrifty_step_m, self._grid_m, bends))

    def __call__(self, wanted_m: Matrix) -> Matrix:
        limits, lengths_m = self._limits, self._lengths_m
        if limits.budget_j == math.inf:
            return np.minimum(wanted_m, limits.step_m)
        slopes, bends = (np.interp(lengths_m, self._grid_m, table) for table in (self._slopes, self._bends))
        damping = 1 / (1 + self._price * bends)
        lengths_m = (lengths_m + damping * (wanted_m - lengths_m - self._price * slopes)).clip(
            0, limits.step_m
        )
        excess_j = limits.energy_j(lengths_m).sum(axis=1, keepdims=True) - limits.budget_j
        relief = (slopes**2 * damping).sum(axis=1, keepdims=True)
        # Where every step is near the cheapest, the price has almost no effect, and Newton would overshoot.
        most = 2 * self._price + 1 / self._bends.min()
        self._price = (self._price + excess_j / (relief + ROUNDING)).clip(self._price / 2, most)
        self._lengths_m = lengths_m
        return lengths_m
