"""One round over the air: plan, fly, combine, and account for the error and the energy."""

import time
from dataclasses import dataclass

import numpy as np

from uavfl.channel.aggregation import SignalStats, UpdateStats, coefficients_under_phase_error, error_terms
from uavfl.channel.air import Noise, receive
from uavfl.channel.correlation import MOST_DENSE_DEVICES, Correlation, Dense, identity
from uavfl.channel.energy import transmit_energy_j
from uavfl.channel.link import ground_squared
from uavfl.channel.settings import FlightSettings, RadioSettings
from uavfl.channel.signals import gram, symbol_count, unpack
from uavfl.channel.site import Site
from uavfl.channel.sketch import SKETCH_SEED, SKETCH_SIZE, estimate_correlation
from uavfl.core.arrays import Matrix, Vector, ratio_to_db
from uavfl.core.randomness import draw_seed, stream
from uavfl.strategy.planners.checks import breaks_budget, checked_plan, plan_warnings, propulsion_j
from uavfl.strategy.problem import Plan, Planner, Problem
from uavfl.strategy.settings import PlannerSettings
from uavfl.strategy.uplinks.base import Flight, Signals, Uplink


def fly(
    problem: Problem, plan: Plan, site: Site, devices: Vector, seed: int, round_number: int
) -> tuple[Matrix, Vector]:
    """Return the gains of `devices` that occur in one flight, and the ζ that the server combines with."""
    # Drawn for absent devices too, so that one device's absence changes no other's link.
    ground_sq, link = ground_squared(site.positions, plan.path), problem.link
    magnitudes = link.draw_magnitudes(ground_sq, stream(seed, "link", round_number))
    turned = link.add_phase_error(magnitudes, stream(seed, "phase", round_number))
    gains = plan.amplitude * turned[devices]
    if not problem.radio.is_random:
        return gains, plan.zeta
    measured, noise_power_w = plan.amplitude * magnitudes[devices], problem.weighted_noise_w
    return gains, coefficients_under_phase_error(measured, problem.stats, noise_power_w, link.coherence)


@dataclass
class AnalogueUplink(Uplink):
    """A planner, and the channel that its plans are flown through."""

    planner: Planner
    site: Site
    flight: FlightSettings
    radio: RadioSettings
    planning: PlannerSettings
    seed: int

    def begin(self, round_number: int, entries: int) -> dict[str, int]:
        """Draw the noise while the devices train, and ask them for a sketch if the planner is to have one."""
        self._round, self._noise = round_number, Noise(self.seed, round_number)
        last_path = self.state.get("last_path")
        slots = self.flight.slots if last_path is None else len(last_path) - 1
        self._noise.draw_ahead(slots, symbol_count(entries))
        if self.planning.correlation != "sketch":
            return {}
        seed = draw_seed(stream(self.seed, "sketch", round_number))
        return {SKETCH_SIZE: self.planning.sketch_size, SKETCH_SEED: seed}

    def deliver(self, signals: Signals) -> tuple[Vector, Flight | None]:
        """Plan, fly and combine. If the wanted sum is zero, nothing flies."""
        truth = self._truth(signals)
        if truth.power == 0:
            return np.zeros(signals.entries), None
        problem = self._problem(signals, self._known(signals, truth))
        started = time.perf_counter()
        plan = checked_plan(self.planner, problem)
        plan_seconds = time.perf_counter() - started
        self.state = {"last_path": plan.path, "memory": dict(plan.memory)}

        gains, zeta = fly(problem, plan, self.site, signals.devices, self.seed, self._round)
        noise_power_w = self.radio.noise_power_w
        estimate = unpack(receive(signals.symbols, gains, zeta, self._noise, noise_power_w), signals.entries)

        # From here on the true sum is in sight. It serves the record and nothing else.
        miss = estimate - signals.exact_sum()
        exact = self._truth(signals, keep_phase=True) if np.iscomplexobj(gains) else truth
        bias, noise = error_terms(gains, zeta, exact, noise_power_w)
        metrics = {
            "nmse_db": ratio_to_db(float(miss @ miss) / signals.entries / truth.power),
            "predicted_nmse_db": ratio_to_db((bias + noise) / truth.power),
            "bias_db": ratio_to_db(bias / truth.power),
            "noise_db": ratio_to_db(noise / truth.power),
            "plan_seconds": plan_seconds,
            **self._costs(plan, signals, truth.signal_power()),
        }
        return estimate, Flight(signals.devices, plan, zeta, metrics, self._warnings(plan, signals))

    def _truth(self, signals: Signals, *, keep_phase: bool = False) -> UpdateStats | SignalStats:
        if self.planning.correlation == "exact" or len(signals.devices) <= MOST_DENSE_DEVICES:
            return UpdateStats(signals.weights, gram(signals.symbols, signals.entries, keep_phase=keep_phase))
        return SignalStats(signals.weights, signals.symbols, signals.entries)

    def _known(self, signals: Signals, truth: UpdateStats | SignalStats) -> Correlation:
        if self.planning.correlation == "exact" and isinstance(truth, UpdateStats):
            return Dense(truth.correlation.copy())
        if signals.sketches is not None:
            return estimate_correlation(signals.sketches)
        return identity(len(signals.devices))

    def _problem(self, signals: Signals, known: Correlation) -> Problem:
        # The planner gets copies, so that nothing it does to them can bend the record.
        return Problem(
            positions=self.site.positions[signals.devices],
            stats=UpdateStats(signals.weights.copy(), known),
            start=self.site.start.copy(),
            centre=self.site.centre,
            flight=self.flight,
            radio=self.radio,
            planner=self.planning,
            last_path=self.state.get("last_path"),
            memory=self.state.get("memory", {}),
            rng=stream(self.seed, "planner", self._round),
        )

    def _costs(self, plan: Plan, signals: Signals, signal_power: Vector) -> dict[str, float]:
        scalars = 3  # The mean, the standard deviation and the sample count.
        side_numbers = scalars + (0 if signals.sketches is None else signals.sketches.shape[1])
        side_symbols = len(signals.devices) * symbol_count(side_numbers)  # Devices take turns for these.
        costs = {
            "uav_energy_j": propulsion_j(plan, self.flight),
            "device_energy_j": transmit_energy_j(plan.amplitude, signal_power, signals.entries, self.radio),
            "airtime_seconds": len(plan.zeta) * self.flight.slot_seconds,
            "side_traffic_share": side_numbers / signals.entries,
            "channel_uses": len(plan.zeta) * symbol_count(signals.entries) + side_symbols,
        }
        if self.flight.energy_budget_j is not None:
            costs["over_budget"] = int(breaks_budget(plan, self.flight))
        return costs

    def _warnings(self, plan: Plan, signals: Signals) -> list[str]:
        warnings = plan_warnings(plan, self.flight)
        if (seconds := signals.symbols.shape[1] / self.radio.symbol_rate_hz) > self.flight.slot_seconds:
            warnings.append(
                f"An update takes {seconds:.3g} s to send at radio.symbol-rate-hz, "
                f"more than a slot of {self.flight.slot_seconds:g} s. It is simulated as if it fitted."
            )
        return warnings
