"""The air: it alone knows the true channel and signals. It enforces the limits, and keeps the ledger."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from uavfl.channel.aggregation import SignalStats, UpdateStats, error_terms
from uavfl.channel.antennas import Knowledge
from uavfl.channel.correlation import MOST_DENSE_DEVICES, Dense, identity
from uavfl.channel.digital import carried_bits, rate, receive_bits
from uavfl.channel.energy import transmit_energy_j
from uavfl.channel.gain_grid import NO_SIGNAL
from uavfl.channel.link import Link
from uavfl.channel.occurring import Channel, draw_channel
from uavfl.channel.plan import Plan, broken_limit
from uavfl.channel.privacy import Accountant
from uavfl.channel.settings import FlightSettings, RadioSettings
from uavfl.channel.signals import Signals, gram, pack, symbol_count, unpack, weighted_sum
from uavfl.channel.site import Site
from uavfl.channel.sketch import count_sketches, estimate_correlation, sketch_seed
from uavfl.channel.superposition import Noise, receive
from uavfl.core.arrays import Matrix, Vector, ratio_to_db
from uavfl.core.errors import RunError
from uavfl.core.randomness import stream

BITS_A_NUMBER = 32
REPORTED_SCALARS = 3  # A device's mean, standard deviation and count of examples.
BUDGET_SPENT = "The budget of privacy.epsilon is spent, so devices send nothing in the remaining rounds."


@dataclass(frozen=True)
class Received:
    """What the server has of one round. Device m sent x̃_m = (x_m − mean_m) / std_m, for its encoded x_m.

    Attributes:
        ids: The numbers of the M devices that replied.
        weights: υ_m = b_m · std_m, where b_m is the device's share of the examples.
        offset: Σ b_m · mean_m.
        estimate: The plan's estimate of Σ υ_m x̃_m.
        sketches: Each device's sketch of x̃_m, if those were asked for.
        plan: The plan as flown. None if nothing went by radio.
        gains: K as the server knows it, devices by slots, with the amplitudes. Likewise.
        sketch: Returns the sketches of other rows, made as the devices made theirs.
    """

    ids: Vector
    weights: Vector
    offset: float
    estimate: Vector
    sketches: Matrix | None = None
    plan: Plan | None = None
    gains: Matrix | None = None
    sketch: Callable[[Matrix], Matrix] | None = field(default=None, repr=False)
    _combine: Callable[[Vector], Vector] | None = field(default=None, repr=False)
    _score: Callable[[Vector], None] = field(default=lambda _: None, repr=False)

    @cached_property
    def mean(self) -> Vector:
        """The estimate of the encoded vectors' mean, weighted by examples."""
        return self.estimate + self.offset

    def combine(self, zeta: Vector) -> Vector:
        """Return Σ ζ[n] y[n], of the same slots with the same noise. The plan's own ζ gives `estimate`."""
        if self.plan is None or self._combine is None:
            raise RunError("received.combine needs analogue slots, and this round had none.")
        if np.shape(zeta) != self.plan.zeta.shape or np.iscomplexobj(zeta) or not np.isfinite(zeta).all():
            raise RunError(f"received.combine needs {len(self.plan.zeta)} finite real numbers, one a slot.")
        return self._combine(np.asarray(zeta, float))

    def corrected(self, correction: Vector) -> "Received":
        """Return this with something added that rests on earlier rounds. The air scores the new estimate."""
        self._score(correction)
        return replace(self, estimate=self.estimate + correction)


@dataclass
class Air:
    """One round's channel. `ledger` holds the round's columns of errors and of the radio's costs.

    `correlation` is what the server may know of ρ: `identity`, `sketch`, or `exact`, which no real one could.
    Under privacy there is an `accountant`, which is charged for all that the antennas receive.
    """

    site: Site
    flight: FlightSettings
    radio: RadioSettings
    seed: int
    round: int
    signals: Signals
    noise: Noise
    correlation: str
    accountant: Accountant | None = None
    ledger: dict[str, float] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    _channels: dict[tuple[bytes, bool], Channel] = field(default_factory=dict)

    @cached_property
    def is_silent(self) -> bool:
        """Whether the wanted sum is zero, so that there is nothing to send. Privacy can't let that show."""
        return self.accountant is None and self._truth.power == 0

    @property
    def side_bits(self) -> Vector:
        """What each device sends that is taken to arrive without error."""
        numbers = self._reported_numbers + self.signals.exact_numbers
        return np.broadcast_to(BITS_A_NUMBER * numbers, len(self.signals.devices))

    def reports(self) -> UpdateStats:
        """Return what the server knows before it plans: υ, and ρ as far as it is granted or sketched."""
        weights, sketches = self.signals.weights.copy(), self.signals.sketches
        if self.correlation == "exact" and isinstance(self._truth, UpdateStats):
            return UpdateStats(weights, Dense(self._truth.correlation.copy()))
        sketches = sketches if self.correlation == "sketch" else None
        return UpdateStats(
            weights, identity(len(weights)) if sketches is None else estimate_correlation(sketches)
        )

    def estimate(self, path: Matrix, *, flies: bool) -> Knowledge:
        """Return what the server comes to know of the channel along a path."""
        return self._channel(path, flies).known

    def deliver_exactly(self) -> Received:
        """Return the sum as an ideal link gives it, for nothing."""
        return self._received(self.signals.as_numbers().exact_sum)

    def privacy_limit(self) -> Vector | None:
        """Return the most that each device's Σ_n K² may be in this round, if there is a budget to spend."""
        if not (self.accountant and self.accountant.settings.epsilon) or self.accountant.is_exhausted:
            return None
        return self.accountant.allowance(self.signals.devices, self.round) / self._cost_of_power

    def within_budget(self, plan: Plan, later_turns: Vector | None = None) -> Plan:
        """Return a plan with A turned down and ζ up, until no device exceeds its allowance of privacy."""
        if self.accountant is None:
            return plan
        self._check(plan)
        if self.accountant.is_exhausted:
            self.warnings.append(BUDGET_SPENT)
            return replace(plan, amplitude=0 * plan.amplitude, zeta=0 * plan.zeta)
        allowance = self.accountant.allowance(self.signals.devices, self.round, later_turns)
        excess = math.sqrt(max(np.max(self._privacy_cost(plan) / allowance), 1))
        return replace(plan, amplitude=plan.amplitude / excess, zeta=plan.zeta * excess)

    def transmit(self, plan: Plan) -> Received:
        """Carry out a plan, and write the ledger."""
        self._check(plan)
        if self.accountant:
            self.accountant.charge(self.signals.devices, self._privacy_cost(plan))
        self._bill(plan)
        received = self._in_turns(plan) if plan.is_digital else self._at_once(plan)
        # The server gets copies, so that nothing it does to them can bend the record.
        arrays: dict[str, Any] = {
            name: part.copy() for name, part in vars(plan).items() if isinstance(part, np.ndarray)
        }
        return replace(received, plan=replace(plan, **arrays))

    def _check(self, plan: Plan) -> None:
        if limit := broken_limit(plan, len(self.signals.devices), self.flight, self.radio):
            raise RunError(f"The plan can't be carried out: {limit}.")
        if self.accountant and plan.is_digital:
            raise RunError("privacy.clip can't serve a digital plan, whose bits arrive without noise.")

    def _privacy_cost(self, plan: Plan) -> Vector:
        """Return each device's μ², on the true channel to every antenna."""
        powers = (np.abs(self._channel(plan.path, plan.flies).true) ** 2).sum(axis=2)
        return self._cost_of_power * (plan.amplitude**2 * powers).sum(axis=1)

    @property
    def _cost_of_power(self) -> float:
        return self.signals.entries / (self.radio.noise_power_w / 2)

    def _amplitudes(self, plan: Plan) -> Matrix:
        """Return the A that is really sent. An attacker keeps to its power limit, and to no budget."""
        loudness, jammers = self.signals.loudness, list(self.signals.jammers)
        if plan.is_digital or (loudness is None and not jammers):
            return plan.amplitude
        amplitude = (plan.amplitude * (1.0 if loudness is None else loudness[:, None])).clip(-1, 1)
        amplitude[jammers] = 1
        return amplitude

    def _at_once(self, plan: Plan) -> Received:
        """All devices send together, and the server combines the slots' noisy sums."""
        signals, noise_w = self.signals, self.radio.noise_power_w
        channel = self._channel(plan.path, plan.flies)
        at_full_power = channel.gains(plan.beams)
        gains = self._amplitudes(plan) * at_full_power

        def combine(zeta: Vector) -> Vector:
            return unpack(receive(signals.symbols, gains, zeta, self.noise, noise_w), signals.entries)

        def score(correction: Vector) -> None:
            miss = signals.weights - gains @ plan.zeta
            left = weighted_sum(signals.symbols, miss) - pack(correction)
            self._score(estimate + correction, float(np.vdot(left, left).real) / signals.entries, noise)

        truth = self._statistics(keep_phase=True) if np.iscomplexobj(gains) else self._truth
        estimate, (bias, noise) = combine(plan.zeta), error_terms(gains, plan.zeta, truth, noise_w)
        self._score(estimate, bias, noise)
        # Without estimates, the server measures the size of each gain, though not its phase error.
        sizes = (
            np.abs(plan.amplitude) * channel.known.gains(plan.beams)
            if self.radio.estimates
            else np.abs(plan.amplitude * at_full_power)
        )
        known = np.copysign(sizes, plan.amplitude) * self._link.coherence
        return replace(self._received(estimate), gains=known, _combine=combine, _score=score)

    def _in_turns(self, plan: Plan) -> Received:
        """Each device quantises its signal into the bits that its turns carry."""
        signals = self.signals
        gains = self.estimate(plan.path, flies=plan.flies).turn_gains(self.radio.noise_power_w)
        bits = carried_bits(plan, gains, self.radio) * symbol_count(signals.entries)
        generators = (stream(self.seed, "rounding", self.round, device) for device in signals.devices)
        estimate, unheard, noise = receive_bits(signals.as_numbers(), plan, bits, generators)
        self._score(estimate, self._truth.power_of(unheard), noise)
        return self._received(estimate)

    def _received(self, estimate: Vector) -> Received:
        signals = self.signals
        received = Received(signals.devices.copy(), signals.weights.copy(), signals.offset, estimate)
        if signals.sketches is None:
            return received
        sketch = partial(
            count_sketches, size=signals.sketches.shape[1], seed=sketch_seed(self.seed, self.round)
        )
        return replace(received, sketches=signals.sketches, sketch=sketch)

    def _score(self, estimate: Vector, bias: float, noise: float) -> None:
        if self._truth.power == 0:  # Under privacy even a sum of zero is sent, and it has no relative error.
            return
        miss = estimate - self.signals.exact_sum
        errors = {"nmse_db": float(miss @ miss) / len(miss), "predicted_nmse_db": bias + noise}
        errors |= {"bias_db": bias, "noise_db": noise}
        self.ledger |= {column: ratio_to_db(error / self._truth.power) for column, error in errors.items()}

    def _bill(self, plan: Plan) -> None:
        signals, symbols = self.signals, symbol_count(self.signals.entries)
        side_numbers, side_bits = self._reported_numbers, self.side_bits
        sizes = np.linalg.norm(self._channel(plan.path, plan.flies).true, axis=2)
        best_rates = rate(sizes.max(axis=1), self.radio.noise_power_w)
        pilots = sizes.size * (self.radio.pilot_symbols or 0)  # A channel that lasts is estimated once.
        # Where a file of gains has no signal, no number of channel uses would carry the side bits.
        is_cut_off = (
            self.radio.gains_file and sizes.max(axis=1).min() < 100 * NO_SIGNAL * self.radio.power_w**0.5
        )
        shares = self.site.power_shares(self.radio.power_w)[signals.devices]
        power = np.ones(len(signals.devices)) if plan.is_digital else self._truth.signal_power()
        # The shares scale the amplitudes. On `power`, they would change the last bit of stored results.
        self.ledger |= {
            "device_energy_j": transmit_energy_j(
                self._amplitudes(plan) * np.sqrt(shares)[:, None], power, signals.entries, self.radio
            )
            + pilots * float(shares.mean()) * 2 * self.radio.power_w / self.radio.symbol_rate_hz,
            "side_traffic_share": side_numbers / signals.entries,
            "channel_uses": len(plan.zeta) * symbols
            + len(signals.devices) * symbol_count(side_numbers)
            + pilots,
            "side_bits": int(side_bits.sum()),
            "side_link_uses": np.inf if is_cut_off else float((side_bits / best_rates).sum()),
        }
        seconds = (symbols + pilots / len(plan.zeta)) / self.radio.symbol_rate_hz
        if seconds > self.flight.slot_seconds:
            self.warnings.append(
                f"An update{' with its pilots' * bool(pilots)} takes {seconds:.3g} s to send at "
                f"radio.symbol-rate-hz, more than a slot of {self.flight.slot_seconds:g} s. "
                "It is simulated as if it fitted."
            )

    def _channel(self, path: Matrix, flies: bool) -> Channel:
        if (key := (path.tobytes(), flies)) not in self._channels:
            where = (self.site, self.signals.devices, path, self.seed, self.round)
            self._channels[key] = draw_channel(self._link, *where, flies=flies)
        return self._channels[key]

    @property
    def _reported_numbers(self) -> int:
        return REPORTED_SCALARS + (0 if self.signals.sketches is None else self.signals.sketches.shape[1])

    @cached_property
    def _link(self) -> Link:
        return Link(self.radio, self.flight.altitude_m)

    @cached_property
    def _truth(self) -> UpdateStats | SignalStats:
        return self._statistics(keep_phase=False)

    def _statistics(self, *, keep_phase: bool) -> UpdateStats | SignalStats:
        signals = self.signals
        if self.correlation == "exact" or len(signals.devices) <= MOST_DENSE_DEVICES:
            return UpdateStats(signals.weights, gram(signals.symbols, signals.entries, keep_phase=keep_phase))
        return SignalStats(signals.weights, signals.symbols, signals.entries)
