"""What a planner is given, and what it returns."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from uavfl.channel.aggregation import UpdateStats, coefficients_under_phase_error, error_terms
from uavfl.channel.antennas import Knowledge
from uavfl.channel.energy import budgeted_slots
from uavfl.channel.link import Link, ground_squared
from uavfl.channel.plan import Plan
from uavfl.channel.settings import FlightSettings, RadioSettings
from uavfl.core.arrays import Matrix, Vector, ratio_to_db
from uavfl.strategy.settings import PlannerSettings


@dataclass(frozen=True)
class Problem:
    """One round's planning problem, for the M devices that replied.

    Attributes:
        positions: The devices in metres, M by 2.
        stats: The `weights` υ and the `correlation` ρ, as far as the server knows them.
        start: Where the flight starts and ends.
        centre: The barycentre of all devices, absent ones too.
        last_path: The last round's path; None in the first round.
        memory: What the last round's plan left in `Plan.memory`.
        rng: This round's random numbers.
        clear_at_centre: Under blocking by place, which devices a mast at `centre` sees, M by 1.
        ids: Each device's number.
        default_planner: The strategy's own, which `Scheme.plan` calls.
        known_at_centre: The estimate of this round's channel that a mast at `centre` has before it plans.
        beams: Beams that are settled already, which `gains` and `plan` then take by default.
        privacy_limit: Under a privacy budget, the most that each device's Σ_n K² may be, over all antennas.
    """

    positions: Matrix
    stats: UpdateStats
    start: Vector
    centre: Vector
    flight: FlightSettings = field(default_factory=FlightSettings)
    radio: RadioSettings = field(default_factory=RadioSettings)
    planner: PlannerSettings = field(default_factory=PlannerSettings)
    last_path: Matrix | None = None
    memory: Mapping[str, Any] = field(default_factory=dict)
    rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))
    clear_at_centre: Matrix | None = None
    ids: Vector = field(default_factory=lambda: np.zeros(0, int))
    default_planner: "Planner | None" = field(default=None, repr=False)
    known_at_centre: Knowledge | None = None
    beams: Matrix | None = None
    privacy_limit: Vector | None = None

    def __post_init__(self) -> None:
        if not len(self.ids):
            object.__setattr__(self, "ids", np.arange(len(self.positions)))

    @cached_property
    def link(self) -> Link:
        """The link model at the flight's altitude."""
        return Link(self.radio, self.flight.altitude_m)

    @property
    def weighted_noise_w(self) -> float:
        """σ²/λ. The least error at this noise power is the least λ · bias + noise at the true one."""
        return self.radio.noise_power_w / self.planner.bias_weight

    @property
    def power_share(self) -> float:
        """The most that A² may be on average over the devices and the N slots; infinite without a budget."""
        share, slots = (self.radio.mean_power_w or math.inf) / self.radio.power_w, self.flight.slots
        return share * (budgeted_slots(slots, self.flight, self.radio) / slots)

    @property
    def amplitude_budget(self) -> float:
        """The most that A² may add up to over all devices and slots; infinite if no power could exceed it."""
        share = self.power_share
        return share * len(self.positions) * self.flight.slots if share < 1 else math.inf

    @property
    def has_steady_powers(self) -> bool:
        """Whether each device does best with one amplitude in all slots: with no budget or phase error."""
        return self.amplitude_budget == math.inf and not self.link.scatter

    def lasting(self, slots: int) -> "Problem":
        """Return the problem of a plan that takes only this many slots. Per second, it has less to spend."""
        if self.radio.mean_power_per == "round" or slots == self.flight.slots:
            return self
        return replace(
            self, flight=self.flight.model_copy(update={"seconds": slots * self.flight.slot_seconds})
        )

    def gains(self, path: Matrix, beams: Matrix | None = None) -> Matrix:
        """Return the expected amplitude gains along a path at full power, devices by slots.

        With an array they are those of `beams`, or else of the first antenna. A server that stays at `centre`
        is a mast. It knows which of its links are blocked by place, and any fades that last.
        """
        if not self.radio.has_vectors and not (self.known_at_centre and (path == self.centre).all()):
            return self.link.mean(ground_squared(self.positions, path), self.known_clear(path))
        gains = self.belief(path).gains(self.beams if beams is None else beams) * self.link.coherence
        return gains * np.ones(len(path) - 1)

    def belief(self, path: Matrix) -> Knowledge:
        """Return what is known, before a round, of the channel to each antenna along a path."""
        if self.known_at_centre and (path == self.centre).all():
            return self.known_at_centre
        still = path[:2] if (path == path[0]).all() else path
        return self.link.prior(self.positions, still, self.known_clear(path)).expected()

    def knows_links(self, path: Matrix) -> bool:
        """Return whether nothing is left to learn of the channel in flight."""
        radio, is_mast = self.radio, bool((path == self.centre).all())
        is_fixed = radio.is_steady and not radio.estimates and (is_mast or radio.terrain == "free-space")
        return is_fixed or (is_mast and self.known_at_centre is not None)

    def variances(self, path: Matrix, amplitude: Matrix, beams: Matrix | None = None) -> Matrix | None:
        """Return the variance that the estimates' error is expected to give each gain, if they have one."""
        beams = self.beams if beams is None else beams
        return (
            amplitude**2 * self.belief(path).variances(beams, len(path) - 1) if self.radio.estimates else None
        )

    def coverage(self, path: Matrix) -> Matrix:
        """Return the amplitudes under the paper's rule: 1 within the coverage radius, else 0."""
        return (ground_squared(self.positions, path) <= self.radio.coverage_m**2).astype(float)

    def plan(
        self,
        path: Matrix,
        amplitude: Matrix | None = None,
        *,
        flies: bool = True,
        beams: Matrix | None = None,
    ) -> Plan:
        """Return the plan with the best ζ for a path, under the paper's rule unless amplitudes are given.

        Amplitudes that would exceed the power budget are all turned down alike.
        """
        amplitude = self.coverage(path) if amplitude is None else amplitude
        if (own := self.lasting(len(path) - 1)).amplitude_budget < math.inf:
            amplitude = np.asarray(amplitude, float)
            amplitude = amplitude * own.turn_down(np.vdot(amplitude, amplitude))
        beams = self.beams if beams is None else beams
        magnitudes = amplitude * self.gains(path, beams) / self.link.coherence
        zeta = self.coefficients(magnitudes, self.variances(path, amplitude, beams))
        return Plan(path, amplitude, zeta, flies, provisional_zeta=zeta.copy(), beams=beams)

    def coefficients(self, magnitudes: Matrix, variances: Matrix | None = None) -> Vector:
        """Return the best ζ for gains that are known but for their phase errors, and for these variances."""
        noise_w = self.weighted_noise_w + (
            0 if variances is None else 2 * self.stats.signal_power() @ variances
        )
        return coefficients_under_phase_error(magnitudes, self.stats, noise_w, self.link.coherence)

    def turn_down(self, spent: Any) -> Any:
        """Return the factor, at most 1, that brings amplitudes whose squares sum to `spent` within budget."""
        return 1 / np.sqrt(np.maximum(spent / self.amplitude_budget, 1))

    def nmse_db(self, plan: Plan) -> float:
        """Return the normalised error of a plan on the expected gains, averaged over phase errors."""
        return self._error_db(plan, self.radio.noise_power_w)

    def objective_db(self, plan: Plan) -> float:
        """Return what planners minimise: `nmse_db`, with its noise divided by the bias weight."""
        return self._error_db(plan, self.weighted_noise_w)

    def error_terms(self, plan: Plan, stats: UpdateStats, noise_power_w: float) -> tuple[float, float]:
        """Return the bias and the noise that a plan expects. Scatter misweighs devices, and so is bias."""
        if plan.inversion:
            return plan.inversion.error_terms(stats, noise_power_w, self.link.coherence)
        gains = plan.amplitude * self.gains(plan.path, plan.beams)
        variances = self.link.scatter * gains**2
        if (estimated := self.variances(plan.path, plan.amplitude, plan.beams)) is not None:
            variances += estimated
        bias, noise = error_terms(gains, plan.zeta, stats, noise_power_w)
        return bias + float(stats.signal_power() @ variances @ plan.zeta**2), noise

    def known_clear(self, path: Matrix) -> Matrix | None:
        """Return which links are clear, if the server knows that before the round."""
        return self.clear_at_centre if (path == self.centre).all() else None

    def _error_db(self, plan: Plan, noise_power_w: float) -> float:
        bias, noise = self.error_terms(plan, self.stats, noise_power_w)
        return ratio_to_db((bias + noise) / self.stats.power)


Planner: TypeAlias = Callable[[Problem], Plan]
