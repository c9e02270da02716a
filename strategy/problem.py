"""What a planner is given, and what it returns."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from uavfl.channel.aggregation import UpdateStats, coefficients_under_phase_error, error_terms
from uavfl.channel.airspace import Airspace, airspace_of
from uavfl.channel.antennas import Knowledge
from uavfl.channel.energy import budgeted_slots
from uavfl.channel.link import Link, ground_squared
from uavfl.channel.plan import Plan
from uavfl.channel.propagation import believed, link_along, smooth_link
from uavfl.channel.settings import FlightSettings, RadioSettings
from uavfl.channel.site import Site, stands_still
from uavfl.channel.survey import OwnLinks, Survey
from uavfl.core.arrays import Matrix, Vector, ratio_to_db
from uavfl.strategy.settings import PlannerSettings


@dataclass(frozen=True)
class Problem:
    """One round's planning problem, for the M devices that replied.

    Attributes:
        positions: The devices in metres, M by 2.
        stats: The `weights` υ and the `correlation` ρ, as far as the server knows them.
        start: Where the flight starts and ends.
        centre: Where a mast stands: by default the barycentre of all devices, absent ones too.
        last_path: The last round's path; None in the first round.
        memory: What the last round's plan left in `Plan.memory`.
        rng: This round's random numbers.
        clear_at_centre: Under blocking by place, which devices a mast at `centre` sees, M by 1.
        ids: Each device's number.
        default_planner: The strategy's own, which `Scheme.plan` calls.
        known_at_centre: The estimate of this round's channel that a mast at `centre` has before it plans.
        beams: Beams that are settled already, which `gains` and `plan` then take by default.
        site: All devices with their heights and powers, and any map.
        survey: Tells a server that stands still elsewhere than at `centre` its own links.
        stands: Whether a path that stays at `start` is a mast's. Anywhere else it can be no other's.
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
    site: Site | None = field(default=None, repr=False)
    survey: Survey | None = field(default=None, repr=False)
    stands: bool = False
    privacy_limit: Vector | None = None

    def __post_init__(self) -> None:
        if not len(self.ids):
            object.__setattr__(self, "ids", np.arange(len(self.positions)))

    @cached_property
    def link(self) -> Link:
        """The links that are believed at the flight's altitude, as functions of the distance alone."""
        link = Link(believed(self.radio, self.planner.channel), self.flight.altitude_m)
        return smooth_link(link, self.site, self.ids) if self.site else link

    @property
    def airspace(self) -> Airspace | None:
        """Where a UAV may fly, if there is a map."""
        return airspace_of(self.site, self.flight.altitude_m) if self.site else None

    @property
    def meets_surprises(self) -> bool:
        """Whether the gains in flight may differ from those that were planned on."""
        return self.radio.is_random or self.link.radio != self.radio

    def link_along(self, path: Matrix) -> Link:
        """Return the links believed along a path. A server that stands still knows the true ones."""
        link = Link(
            self.radio if self.survey and stands_still(path) else self.link.radio, self.flight.altitude_m
        )
        return (
            link_along(link, self.site, self.ids, path, flies=not self._is_mast(path)) if self.site else link
        )

    def served_by(self, *, flies: bool) -> "Problem":
        """Return the problem of a UAV or of a mast. Either could stay at the start."""
        return self if self.stands != flies else replace(self, stands=not flies)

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

        With an array they are those of `beams`, or else of the first antenna. A server that stands still
        knows which of its links are blocked by place, and any fades that last.
        """
        if not self.radio.has_vectors and not self.own_links(path).known:
            return self.link_along(path).mean(ground_squared(self.positions, path), self.known_clear(path))
        gains = self.belief(path).gains(self.beams if beams is None else beams) * self.link.coherence
        return gains * np.ones(len(path) - 1)

    def belief(self, path: Matrix) -> Knowledge:
        """Return what is known, before a round, of the channel to each antenna along a path."""
        if known := self.own_links(path).known:
            return known
        still = path[:2] if (path == path[0]).all() else path
        return self.link_along(still).prior(self.positions, still, self.known_clear(path)).expected()

    def knows_links(self, path: Matrix) -> bool:
        """Return whether nothing is left to learn of the channel in flight."""
        radio, (clear, known) = self.radio, self.own_links(path)
        is_foreseen = stands_still(path) or self.link.radio == radio
        is_fixed = (
            radio.is_steady and not radio.estimates and (clear is not None or not radio.blocks_at_random)
        )
        return (is_fixed and is_foreseen) or known is not None

    def own_links(self, path: Matrix) -> OwnLinks:
        """Return what a server knows of its links before the round, if it stands still."""
        if not stands_still(path):
            return OwnLinks(None, None)
        if (path[0] == self.centre).all() and (self._is_mast(path) or self.survey is None):
            return OwnLinks(self.clear_at_centre, self.known_at_centre)
        if self.survey is None:
            return OwnLinks(None, None)
        return self.survey.at(path[0], flies=not self._is_mast(path)).among(self.ids)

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
        flies: bool | None = None,
        beams: Matrix | None = None,
    ) -> Plan:
        """Return the plan with the best ζ for a path, under the paper's rule unless amplitudes are given.

        Amplitudes that would exceed the power budget are all turned down alike. By default the server flies.
        """
        if flies is not None and self.stands == flies:
            return self.served_by(flies=flies).plan(path, amplitude, flies=flies, beams=beams)
        amplitude = self.coverage(path) if amplitude is None else amplitude
        if (own := self.lasting(len(path) - 1)).amplitude_budget < math.inf:
            amplitude = np.asarray(amplitude, float)
            amplitude = amplitude * own.turn_down(np.vdot(amplitude, amplitude))
        beams = self.beams if beams is None else beams
        magnitudes = amplitude * self.gains(path, beams) / self.link.coherence
        zeta = self.coefficients(magnitudes, self.variances(path, amplitude, beams))
        return Plan(
            path, amplitude, zeta, flies is None or bool(flies), provisional_zeta=zeta.copy(), beams=beams
        )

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
        own = self if plan.flies else self.served_by(flies=False)
        gains = plan.amplitude * own.gains(plan.path, plan.beams)
        variances = self.link.scatter * gains**2
        if (estimated := own.variances(plan.path, plan.amplitude, plan.beams)) is not None:
            variances += estimated
        bias, noise = error_terms(gains, plan.zeta, stats, noise_power_w)
        return bias + float(stats.signal_power() @ variances @ plan.zeta**2), noise

    def known_clear(self, path: Matrix) -> Matrix | None:
        """Return which links are clear, if the server knows that before the round."""
        return self.own_links(path).clear

    def looked_beyond(self, path: Matrix) -> bool:
        """Return whether true links were asked for at a place other than a path, the start and the mast."""
        radio, survey = self.radio, self.survey
        if survey is None or not (survey.measures or radio.blocks_by_place or self.link.radio != radio):
            return False
        return bool(survey.places - set(map(tuple, np.vstack([path, self.start, self.centre]).tolist())))

    def mistakes_mast(self, path: Matrix) -> bool:
        """Return whether a mast on this path would get the links of a UAV, at another height than its own."""
        height_m = self.site.mast_height_m if self.site else None
        return height_m not in (None, self.flight.altitude_m) and not self._is_mast(path)

    def _is_mast(self, path: Matrix) -> bool:
        return stands_still(path) and (self.stands or not stands_still(np.array([path[0], self.start])))

    def _error_db(self, plan: Plan, noise_power_w: float) -> float:
        bias, noise = self.error_terms(plan, self.stats, noise_power_w)
        return ratio_to_db((bias + noise) / self.stats.power)


Planner: TypeAlias = Callable[[Problem], Plan]
