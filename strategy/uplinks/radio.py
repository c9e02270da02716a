"""What every round by radio shares: what the server knows, the plan, and the record of its costs."""

import time
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from uavfl.channel.aggregation import SignalStats, UpdateStats
from uavfl.channel.correlation import MOST_DENSE_DEVICES, Correlation, Dense, identity
from uavfl.channel.link import Link
from uavfl.channel.settings import FlightSettings, RadioSettings
from uavfl.channel.signals import gram, symbol_count
from uavfl.channel.site import Site
from uavfl.channel.sketch import SKETCH_SEED, SKETCH_SIZE, estimate_correlation
from uavfl.core.arrays import Vector, ratio_to_db
from uavfl.core.randomness import draw_seed, stream
from uavfl.strategy.pilot import Leg, Pilot
from uavfl.strategy.planners.checks import breaks_budget, plan_warnings, propulsion_j
from uavfl.strategy.problem import Plan, Planner, Problem
from uavfl.strategy.segments import SegmentRule, keep_amplitudes
from uavfl.strategy.settings import PlannerSettings
from uavfl.strategy.uplinks.base import Flight, Signals, Uplink

Truth: TypeAlias = UpdateStats | SignalStats


class Sent(NamedTuple):
    """What came of carrying a plan out.

    Attributes:
        plan: With the amplitudes that were sent, and the ζ that was used.
        bias: The predicted error of one entry that comes from wrong weights; `noise` is the rest.
        energy_j: What all devices radiated.
    """

    estimate: Vector
    plan: Plan
    bias: float
    noise: float
    energy_j: float


@dataclass
class RadioUplink(Uplink):
    """A planner, and the channel that its plans are flown through. A subclass says how devices send."""

    planner: Planner
    site: Site
    flight: FlightSettings
    radio: RadioSettings
    planning: PlannerSettings
    seed: int
    segment_rule: SegmentRule = keep_amplitudes

    def __post_init__(self) -> None:
        self._pilot = Pilot(self.planner, self.segment_rule)

    @abstractmethod
    def send(self, problem: Problem, plan: Plan, signals: Signals, truth: Truth) -> Sent:
        """Carry out a round's plan. `truth` may serve the predicted error, and nothing else."""

    @property
    def state(self) -> Mapping[str, Any]:
        return self._pilot.state

    @state.setter
    def state(self, state: Mapping[str, Any]) -> None:
        self._pilot.state = state

    @property
    def wants_sketches(self) -> bool:
        """Whether each device sends a sketch of its update beforehand."""
        return self.planning.correlation == "sketch"

    def begin(self, round_number: int, entries: int) -> dict[str, int]:
        """Ask the devices for a sketch if one is wanted."""
        self._round = round_number
        if not self.wants_sketches:
            return {}
        self._sketch_seed = draw_seed(stream(self.seed, "sketch", round_number))
        return {SKETCH_SIZE: self.planning.sketch_size, SKETCH_SEED: self._sketch_seed}

    def deliver(self, signals: Signals) -> tuple[Vector, Flight | None]:
        """Plan and send. If the wanted sum is zero, nothing is sent."""
        truth = self._truth(signals)
        if truth.power == 0:
            return np.zeros(signals.entries), self.idle()
        problem = self._problem(signals.devices, signals.weights, self._known(signals, truth))
        started = time.perf_counter()
        leg = self._pilot.next_leg(problem, self._round)
        plan_seconds = time.perf_counter() - started
        sent = self.send(leg.problem, leg.plan, signals, truth)

        miss = sent.estimate - signals.exact_sum()
        metrics = {
            "nmse_db": ratio_to_db(float(miss @ miss) / signals.entries / truth.power),
            "predicted_nmse_db": ratio_to_db((sent.bias + sent.noise) / truth.power),
            "bias_db": ratio_to_db(sent.bias / truth.power),
            "noise_db": ratio_to_db(sent.noise / truth.power),
            "plan_seconds": plan_seconds,
            "device_energy_j": sent.energy_j,
            **self._costs(leg, signals),
        }
        flown = Flight(signals.devices, sent.plan, sent.plan.zeta, metrics, self._warnings(leg, signals))
        return sent.estimate, flown

    def idle(self) -> Flight | None:
        """Fly on in silence. A server that has heard nobody yet takes all devices to be alike."""
        count = len(self.site.ids)
        problem = self._problem(np.arange(count), np.full(count, 1 / count), identity(count))
        if (leg := self._pilot.silent_leg(problem, self._round)) is None:
            return None
        costs = self._flying_costs(leg) | {"device_energy_j": 0.0, "channel_uses": 0}
        warnings = plan_warnings(leg.flight, self.flight) if leg.flight else []
        return Flight(np.zeros(0, int), leg.plan, leg.plan.zeta, costs, warnings)

    def _truth(self, signals: Signals, *, keep_phase: bool = False) -> Truth:
        if self.planning.correlation == "exact" or len(signals.devices) <= MOST_DENSE_DEVICES:
            return UpdateStats(signals.weights, gram(signals.symbols, signals.entries, keep_phase=keep_phase))
        return SignalStats(signals.weights, signals.symbols, signals.entries)

    def _known(self, signals: Signals, truth: Truth) -> Correlation:
        if self.planning.correlation == "exact" and isinstance(truth, UpdateStats):
            return Dense(truth.correlation.copy())
        if self.planning.correlation == "sketch" and signals.sketches is not None:
            return estimate_correlation(signals.sketches)
        return identity(len(signals.devices))

    def _problem(self, devices: Vector, weights: Vector, known: Correlation) -> Problem:
        link = Link(self.radio, self.flight.altitude_m)
        # The planner gets copies, so that nothing it does to them can bend the record.
        return Problem(
            positions=self.site.positions[devices],
            stats=UpdateStats(weights.copy(), known),
            start=self.site.start.copy(),
            centre=self.site.centre,
            flight=self.flight,
            radio=self.radio,
            planner=self.planning,
            rng=stream(self.seed, "planner", self._round),
            clear_at_centre=link.clear_at_centre(self.site, self.seed, devices),
        )

    def _flying_costs(self, leg: Leg) -> dict[str, float]:
        costs = {
            "uav_energy_j": propulsion_j(leg.plan, self.flight.segment),
            "airtime_seconds": len(leg.plan.zeta) * self.flight.slot_seconds,
        }
        if leg.flight and self.flight.energy_budget_j is not None:
            costs["over_budget"] = int(breaks_budget(leg.flight, self.flight))
        return costs

    def _costs(self, leg: Leg, signals: Signals) -> dict[str, float]:
        scalars = 3  # The mean, the standard deviation and the sample count.
        side_numbers = scalars + (0 if signals.sketches is None else signals.sketches.shape[1])
        side_symbols = len(signals.devices) * symbol_count(side_numbers)  # Devices take turns for these.
        return self._flying_costs(leg) | {
            "side_traffic_share": side_numbers / signals.entries,
            "channel_uses": len(leg.plan.zeta) * symbol_count(signals.entries) + side_symbols,
        }

    def _warnings(self, leg: Leg, signals: Signals) -> list[str]:
        warnings = plan_warnings(leg.flight, self.flight) if leg.flight else []
        if (seconds := signals.symbols.shape[1] / self.radio.symbol_rate_hz) > self.flight.slot_seconds:
            warnings.append(
                f"An update takes {seconds:.3g} s to send at radio.symbol-rate-hz, "
                f"more than a slot of {self.flight.slot_seconds:g} s. It is simulated as if it fitted."
            )
        return warnings
