"""Exporting a flight, and replaying the mission that was written."""

import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from uavfl.api.scoring import Scorer
from uavfl.channel.airspace import Airspace, airspace_of
from uavfl.channel.energy import propulsion_power_w
from uavfl.channel.settings import FlightSettings
from uavfl.channel.site import Site
from uavfl.core.arrays import Matrix, Vector
from uavfl.core.errors import RunError
from uavfl.formats.missions.autopilots import AUTOPILOTS
from uavfl.formats.missions.demands import demands
from uavfl.formats.missions.mission import Battery, Mission
from uavfl.formats.missions.writing import FORMATS, write_mission
from uavfl.formats.replay.flying import fly_file
from uavfl.formats.text import file_error
from uavfl.strategy.navigator import Leg
from uavfl.strategy.optimisation.clearance import margin_m
from uavfl.strategy.optimisation.objective import to_path
from uavfl.strategy.planners.checks import breaks_budget
from uavfl.strategy.problem import Plan, Problem
from uavfl.strategy.segments import joined
from uavfl.strategy.steering import for_amplitudes, steered

LATE_SHARE = 0.03
WORSE_DB = 1.0
ROUNDING_SHARE = 1e-3  # Of the energy. A file's positions are rounded to a centimetre.


@dataclass(frozen=True)
class Replay:
    """An exported mission, read back and flown by its autopilot's rules.

    Slots are heard by the plan's clock, at `path`, until the mission ends, and devices send with the planned
    amplitudes. In `nmse_db` and `flown_nmse_db` the server solves ζ again for the gains that occur. In
    `planned_zeta_nmse_db` it keeps the plan's ζ, on the mean gains.
    """

    autopilot: str
    items: int
    path: Matrix
    flight_seconds: float
    uav_energy_j: float
    nmse_db: float
    flown_nmse_db: float
    planned_zeta_nmse_db: float


def export_flight(
    file: Path, legs: list[Leg], scorer: Scorer, flown_db: float, warn: Callable[[str], None]
) -> Replay | None:
    """Write the flight. If the file is a mission, replay it, and point out how it falls short of the plan."""
    mission = mission_of(joined([leg.plan for leg in legs]), scorer.site, scorer.settings.flight)
    if (airspace := airspace_of(scorer.site, mission.altitude_m)) and mission.flies:
        mission = mission._replace(is_clear=partial(_is_clear, airspace, margin_m(legs[0].problem) / 2))
        if FORMATS[file.suffix.lower()].is_mission:
            _check_clearance(file, mission, airspace)
    write_mission(file, mission)
    if not FORMATS[file.suffix.lower()].is_mission:
        return None
    replay = _replay(file, legs, scorer)
    for warning in (*demands(mission, replay.items), *_shortfalls(replay, mission, flown_db)):
        warn(warning)
    if mission.autopilot not in AUTOPILOTS and (faults := list(_faults_in_real_autopilots(file, mission))):
        warn(
            f"This mission is timed for an aircraft that turns instantly, and for {mission.seconds:,.0f} s. "
            f"{' '.join(faults)} Set flight.autopilot to {' or '.join(AUTOPILOTS)} before you fly it."
        )
    return replay


def mission_of(plan: Plan, site: Site, flight: FlightSettings) -> Mission:
    """Return what the mission files need of a plan."""
    pauses_s = np.zeros(len(plan.zeta))
    pauses_s[:: len(pauses_s) // flight.updates if plan.flies else len(pauses_s)] = flight.pause_seconds
    budget_j = None if breaks_budget(plan, flight) else flight.energy_budget_j
    slots = (plan.path, plan.zeta, np.count_nonzero(plan.amplitude, axis=0), plan.flies)
    aircraft = (flight.altitude_m, flight.slot_seconds, flight.max_speed_mps)
    battery = Battery(budget_j, propulsion_power_w) if budget_j else None
    return Mission(
        *slots, *aircraft, site.ids, site.positions, site.origin, pauses_s, flight.autopilot, battery
    )


def _is_clear(airspace: Airspace, room_m: float, places: Vector) -> bool:
    path = to_path(np.append(places[0], places), np.zeros(2))
    return bool((airspace.least_room_m(path[:-1], path[1:], room_m) >= room_m).all())


def _check_clearance(file: Path, mission: Mission, airspace: Airspace) -> None:
    """Fly a draft of the mission, and refuse to write one that comes too near the surface."""
    assert mission.origin is not None
    with tempfile.TemporaryDirectory() as folder:
        write_mission(draft := Path(folder, file.name), mission)
        trace = fly_file(draft, mission.autopilot, mission.origin)
    if fault := airspace.fault(trace.at(trace.times_s), mission.origin):
        raise file_error(file, None, f"the mission is not written. As the autopilot flies it, {fault}")


def _replay(file: Path, legs: list[Leg], scorer: Scorer) -> Replay:
    flight = scorer.settings.flight
    assert scorer.site.origin is not None
    trace = fly_file(file, flight.autopilot, scorer.site.origin)
    moved, solved, clock_s = [], [], 0.0
    for leg in legs:
        times_s = clock_s + flight.pause_seconds + flight.slot_seconds * np.arange(len(leg.plan.path))
        path, clock_s = trace.at(times_s), times_s[-1]
        heard = times_s[:-1] < trace.times_s[-1]  # After its last waypoint the aircraft goes down to land.
        plan = replace(leg.plan, path=path, amplitude=leg.plan.amplitude * heard, zeta=leg.plan.zeta * heard)
        moved.append(leg._replace(plan=plan))
        afresh = partial(Problem.plan, path=path, amplitude=plan.amplitude)
        solved.append(leg._replace(plan=steered(for_amplitudes, afresh, leg.problem)))
    if legs[0].plan.is_digital:  # It has no ζ.
        solved = moved
    seconds = np.diff(trace.times_s)
    return Replay(
        autopilot=flight.autopilot,
        items=trace.items,
        path=joined([leg.plan for leg in moved]).path,
        flight_seconds=float(trace.times_s[-1]),
        uav_energy_j=float(propulsion_power_w(np.abs(np.diff(trace.places)) / seconds) @ seconds),
        nmse_db=scorer.expected_db(solved)[0],
        flown_nmse_db=scorer.flown_db(solved),
        planned_zeta_nmse_db=scorer.expected_db(moved)[0],
    )


def _faults_in_real_autopilots(file: Path, mission: Mission) -> Iterator[str]:
    """Fly a generic mission by each autopilot's rules, and say which miss the time or drain the battery."""
    assert mission.origin is not None
    for key, autopilot in AUTOPILOTS.items():
        try:
            trace = fly_file(file, key, mission.origin, written_for=mission.autopilot)
        except RunError:
            yield f"{autopilot.name} would never finish it."
            continue
        steps_s, seconds = np.diff(trace.times_s), trace.times_s[-1]
        energy_j = propulsion_power_w(np.abs(np.diff(trace.places)) / steps_s) @ steps_s
        takes = f"{autopilot.name} would take {seconds:,.0f} s"
        if mission.battery and energy_j > mission.battery.budget_j * (1 + ROUNDING_SHARE):
            yield f"{takes} and {energy_j:,.0f} J, which breaks flight.energy-budget-j."
        elif abs(seconds / mission.seconds - 1) > LATE_SHARE:
            yield f"{takes}."


def _shortfalls(replay: Replay, mission: Mission, flown_db: float) -> Iterator[str]:
    if abs(replay.flight_seconds / mission.seconds - 1) > LATE_SHARE:
        yield f"The replay takes {replay.flight_seconds:,.0f} s, not the plan's {mission.seconds:,.0f}."
    if mission.battery and replay.uav_energy_j > mission.battery.budget_j * (1 + ROUNDING_SHARE):
        yield f"The replay takes {replay.uav_energy_j:,.0f} J, which breaks flight.energy-budget-j."
    if replay.flown_nmse_db > flown_db + WORSE_DB:
        yield f"The replay's error is {replay.flown_nmse_db - flown_db:.1f} dB above the plan's."
