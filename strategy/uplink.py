"""One round of the uplink: the scheme proposes, and the air decides."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from uavfl.channel.aggregation import UpdateStats
from uavfl.channel.air import Air, Received
from uavfl.channel.antennas import Knowledge
from uavfl.channel.broadcast import DOWNLINK_SNR
from uavfl.channel.link import Link
from uavfl.channel.plan import Plan
from uavfl.channel.privacy import CLIP, Accountant
from uavfl.channel.settings import FlightSettings, MastSettings, RadioSettings
from uavfl.channel.signals import Signals, symbol_count
from uavfl.channel.site import Site
from uavfl.channel.sketch import SKETCH_SEED, SKETCH_SIZE, sketch_seed
from uavfl.channel.superposition import Noise
from uavfl.channel.survey import Survey
from uavfl.client.encoding import IGNORES_REPORTS, Memory, Watch
from uavfl.core.arrays import Vector
from uavfl.core.randomness import stream
from uavfl.core.threads import one_thread
from uavfl.strategy import steering
from uavfl.strategy.best_mast import best_place
from uavfl.strategy.catalogue import entry_of, may_fly, may_stand, side_information
from uavfl.strategy.in_flight import as_flown
from uavfl.strategy.navigator import Leg, Navigator
from uavfl.strategy.optimisation.privacy_budget import best_private_plan
from uavfl.strategy.planners.checks import breaks_budget, plan_warnings, propulsion_j
from uavfl.strategy.problem import Planner, Problem
from uavfl.strategy.scheme import Scheme, Server, decode, misspelt_methods, overrides
from uavfl.strategy.schemes.stream import KEPT, streaming
from uavfl.strategy.segments import round_problem
from uavfl.strategy.settings import PlannerSettings

RADIO_COSTS = ("channel_uses", "side_bits", "side_link_uses")
NOTHING_SENT = (
    "In some rounds nothing went over the air, since no update counted or each signal was constant, as a "
    "single number is. A signal's mean is side information, and reaches the server exactly."
)
LOOKED_AROUND = (
    "The planner asked for the gains of a server that stands still, at places where it then did not stand. "
    "Those are the true links, which a real server would have had to go there and measure."
)


class RoundRecord(NamedTuple):
    """A round's columns of metrics.csv, and the plan as flown, which has a row for each of `devices`."""

    metrics: Mapping[str, float] = {}
    warnings: tuple[str, ...] = ()
    plan: Plan | None = None
    devices: Vector = np.zeros(0, int)


@dataclass
class Uplink:
    """The way from the devices' signals to the server's update. Without a planner, the link is ideal."""

    strategy: str
    planner: Planner | None
    site: Site
    flight: FlightSettings
    radio: RadioSettings
    planning: PlannerSettings
    seed: int
    scheme: Scheme = field(default_factory=Scheme)
    mast: MastSettings = field(default_factory=MastSettings)
    accountant: Accountant | None = None

    def __post_init__(self) -> None:
        entry, self._memory, self._watch = entry_of(self.strategy), Memory(), Watch(self.scheme)
        self.navigator = self.planner and Navigator(
            self.planner, entry.segment_rule, self.scheme, getattr(steering, entry.steering)
        )
        self._correlation, self._sketch_size = side_information(self.strategy, self.planning)
        if self.accountant or not self.scheme.trusts_reports:
            self._correlation, self._sketch_size = "identity", 0
        streams = entry.streams and self.flight.updates > 1
        self._decoder = (
            streaming(self.scheme, self.flight.updates, self._sketch_size) if streams else self.scheme
        )
        self._round, self._noise = 1, Noise(self.seed, 1)
        self._mast_place, self._misspelt = self.site.mast_place, misspelt_methods(self.scheme)

    def begin(self, number: int, entries: int) -> dict[str, Any]:
        """Start a round whose updates have this length, and return what to ask of the devices."""
        self._round, self._entries, last = number, entries, self._noise
        self._noise = Noise(self.seed, number)
        if self.navigator and not entry_of(self.strategy).is_digital:  # While the devices train.
            self._noise.draw_ahead(*last.shape or (self.flight.segment.slots, symbol_count(entries)))
        asked: dict[str, Any] = {}
        if self._sketch_size:
            asked |= {SKETCH_SIZE: self._sketch_size, SKETCH_SEED: sketch_seed(self.seed, number)}
        if self.navigator and self.radio.downlink_snr_db is not None:
            asked[DOWNLINK_SNR] = self.radio.downlink_snr_db
        if self.accountant:
            asked[CLIP] = self.accountant.settings.clip
        if not self.scheme.trusts_reports:
            asked[IGNORES_REPORTS] = True
        return asked

    @one_thread()
    def round(self, signals: Signals) -> tuple[Vector, RoundRecord]:
        """Return the server's update for what the devices have ready to send, and the round's record."""
        air = self._air(signals if self.scheme.trusts_reports else signals.without_reports())
        if self.navigator is None or air.is_silent:
            return self._decode(air.deliver_exactly()), self._unsent(air)
        problem = replace(self.problem(air.reports(), signals.devices), privacy_limit=air.privacy_limit())
        leg = self.navigator.next_leg(problem, self._round)
        known = air.estimate(leg.plan.path, flies=leg.plan.flies)
        plan = self._within_budget(air, problem, leg.problem, as_flown(leg.problem, leg.plan, known), known)
        received = air.transmit(plan)
        update = self._decode(received)
        return update, self._record(leg._replace(plan=plan), signals.devices, air.ledger, air.warnings)

    def idle(self) -> RoundRecord:
        """Return the record of a round in which nothing is sent. A flight of several rounds goes on."""
        if leg := self.navigator and self.navigator.silent_leg(self.problem(), self._round):
            return self._record(
                leg, np.zeros(0, int), dict.fromkeys(RADIO_COSTS, 0) | {"device_energy_j": 0.0}, []
            )
        return RoundRecord(self._privacy_spent(), (*self._misspelt, *self._watch.warnings()))

    def problem(self, stats: UpdateStats | None = None, ids: Vector | None = None) -> Problem:
        """Return a flight's problem: by default for all devices, taken to be alike."""
        count, site = len(self.site.positions), self.site
        # The planner gets copies, so that nothing it does to them can bend the record.
        ids = np.arange(count) if ids is None else ids.copy()
        if stats and self._mast_place is None and self.mast.place == "best" and may_stand(self.strategy):
            self._mast_place = self._best_place(stats)
        centre = site.centre if self._mast_place is None else self._mast_place.copy()
        places = (site.positions[ids], stats or UpdateStats.alike(count), site.start.copy(), centre)
        radio, is_brief = self.radio, entry_of(self.strategy).takes_one_slot
        # A round of one slot lasts no longer than a fade, so beams and estimates are those of that fade.
        measures = radio.fading_lasts == "round" or (
            is_brief and (radio.estimates or (radio.antennas > 1 and not radio.is_steady))
        )
        survey = Survey(Link(radio, self.flight.altitude_m), site, self.seed, self._round, measures)
        clear, known = survey.at(centre, flies=False).among(ids)
        return Problem(
            *places,
            self.flight,
            self.radio,
            self.planning,
            rng=stream(self.seed, "planner", self._round),
            clear_at_centre=clear,
            ids=ids,
            known_at_centre=known,
            site=replace(site, positions=site.positions.copy(), start=site.start.copy()),
            survey=survey,
            stands=not may_fly(self.strategy),
        )

    def _best_place(self, stats: UpdateStats) -> Vector:
        """Return the best place for a mast under a round's reports. If some are absent, all count alike."""
        problem = round_problem(self.problem())
        with one_thread():
            is_whole = len(stats.weights) == len(problem.ids)
            return best_place(replace(problem, stats=stats) if is_whole else problem, self.strategy)

    @property
    def state(self) -> dict[str, Any]:
        """What one round hands to the next."""
        mast = {} if self._mast_place is None else {"mast_place": self._mast_place}
        spent = {"privacy_spent": self.accountant.spent} if self.accountant else {}
        return (
            (self.navigator.state if self.navigator else {}) | {"server_memory": self._memory} | mast | spent
        )

    @state.setter
    def state(self, state: dict[str, Any]) -> None:
        # A checkpoint from before there were schemes has the sums of `uav-stream` under a name of their own.
        self._memory = state.get(
            "server_memory", {} if state.get("heard") is None else {KEPT: state["heard"]}
        )
        self._mast_place = state.get("mast_place", self.site.mast_place)
        if self.navigator:
            self.navigator.restore(state)
        if self.accountant:
            self.accountant.spent = state["privacy_spent"]

    def _within_budget(self, air: Air, flight: Problem, own: Problem, plan: Plan, known: Knowledge) -> Plan:
        """Fit a plan to any budget of privacy. `own` is this round's part of the `flight`."""
        if not (self.accountant and self.navigator) or overrides(self.scheme, "plan"):
            return air.within_budget(plan)
        if entry_of(self.strategy).controls_power:
            return best_private_plan(own, plan, known, air.within_budget)
        return air.within_budget(
            plan, self.navigator.later_turns(flight, self._round, self.accountant.rounds)
        )

    def _privacy_spent(self) -> dict[str, float]:
        return {"epsilon": self.accountant.epsilon} if self.accountant else {}

    def _unsent(self, air: Air) -> RoundRecord:
        """Return the record of a round whose sum took no slots. By radio, the reports are still billed."""
        record = self.idle()
        if self.navigator is None:
            return record
        metrics = {**record.metrics, "side_bits": int(air.side_bits.sum())}
        return record._replace(metrics=metrics, warnings=(*record.warnings, NOTHING_SENT))

    def _air(self, signals: Signals) -> Air:
        channel = (self.site, self.flight.segment, self.radio, self.seed, self._round)
        return Air(*channel, signals, self._noise, self._correlation, self.accountant)

    def _decode(self, received: Received) -> Vector:
        return decode(self._decoder, received, Server(self.seed, self._round, self._memory, self._entries))

    def _record(
        self, leg: Leg, devices: Vector, ledger: dict[str, float], warnings: list[str]
    ) -> RoundRecord:
        metrics = ledger | self._privacy_spent() | ({"plan_seconds": leg.seconds} if len(devices) else {})
        metrics["uav_energy_j"] = propulsion_j(leg.plan, self.flight.segment)
        metrics["airtime_seconds"] = len(leg.plan.zeta) * self.flight.slot_seconds
        if leg.flight and self.flight.energy_budget_j is not None:
            metrics["over_budget"] = int(breaks_budget(leg.flight, self.flight))
        flown = plan_warnings(leg.flight, self.flight) if leg.flight else []
        flown += [LOOKED_AROUND] * leg.problem.looked_beyond(leg.plan.path)
        of_scheme = (*self._misspelt, *self._watch.warnings())
        return RoundRecord(metrics, (*flown, *warnings, *of_scheme), leg.plan, devices)
