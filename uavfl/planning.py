"""Planning one flight, with no training."""

import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from channel.aggregation import UpdateStats, expected_error
from channel.arrays import Matrix, Vector, ratio_to_db
from channel.errors import InputError, RunError
from channel.files.stats import read_stats
from channel.files.text import file_error
from channel.randomness import stream
from channel.site import Site
from channel.threads import one_thread
from client.plugins import describe
from server.capacity import check_memory
from server.config import place
from server.events import Notice
from server.keys import absolute
from server.settings import Settings
from strategy.catalogue import find_planner
from strategy.planners import PLANNERS
from strategy.planners.checks import checked_plan, plan_warnings, propulsion_j
from strategy.planners.problem import Plan, Problem
from strategy.uplink import fly
from uavfl.execution import warn_about_sites
from uavfl.mission import check_export, export_plan
from uavfl.progress import Display
from uavfl.request import Config, Overrides, Request

DRAWN_GAINS = 500_000
PLOT_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


@dataclass(frozen=True)
class PlanResult:
    """A planned flight. `seconds` is the planning alone.

    `nmse_db` is the error on the mean gains. `flown_nmse_db` is its mean over flights with blocking, fading
    and phase error drawn; on the paper's link the two are equal.
    """

    strategy: str
    path: Matrix
    zeta: Vector
    amplitude: Matrix
    nmse_db: float
    flown_nmse_db: float
    seconds: float
    uav_energy_j: float
    notes: dict[str, object]


def plan(
    config: Config = None,
    settings: Overrides = None,
    *,
    stats: str | Path | None = None,
    plot: str | Path | None = None,
    export: str | Path | None = None,
) -> PlanResult:
    """Plan one flight from cold.

    Args:
        stats: A JSON file of `weights` and `correlation`; by default equal weights and the identity.
        plot: A picture to save, such as `flight.png`.
        export: A mission or a table to save: `.plan`, `.waypoints`, `.geojson` or `.csv`.

    The other arguments are those of `run`.
    """
    request = Request(config, settings)
    resolved, site = place(request.values)
    check_memory(resolved, parameters=0)
    if export is not None:
        check_export(absolute(export), site)
    if plot is not None and Path(plot).suffix.lower() not in PLOT_SUFFIXES:
        raise InputError(f"Can't draw {plot}: its name must end in one of {', '.join(PLOT_SUFFIXES)}.")
    if (planner := find_planner(resolved.strategy, request.given)) is None:
        raise InputError(f"{resolved.strategy} plans no flight. These do: {', '.join(PLANNERS)}.")
    count, display = len(site.ids), Display(show_progress=False)
    truth = (
        read_stats(absolute(stats), count) if stats else UpdateStats(np.full(count, 1 / count), np.eye(count))
    )
    warn_about_sites([(resolved, site)], display)
    if stats and resolved.planner.correlation == "sketch":
        display(Notice("With no updates to sketch, the plan uses the correlation in the statistics file."))

    blind = resolved.planner.correlation == "identity"
    problem = _problem(resolved, site, UpdateStats(truth.weights, np.eye(count)) if blind else truth)
    started = time.perf_counter()
    try:
        flight = checked_plan(planner, problem)
    except (InputError, RunError):
        raise
    except Exception as error:
        raise RunError(f"The planner failed. {describe(error)}") from error
    seconds = time.perf_counter() - started
    nmse_db = _problem(resolved, site, truth).nmse_db(flight)
    flown_db = (
        _flown_nmse_db(problem, flight, site, truth, resolved.seed) if resolved.radio.is_random else nmse_db
    )
    for warning in plan_warnings(flight, resolved.flight):
        display(Notice(warning))

    if export is not None:
        export_plan(absolute(export), flight, site, resolved.flight)
    if plot is not None:
        from uavfl.reporting import plot_plan

        try:
            plot_plan(absolute(plot), flight, site, resolved, flown_db)
        except OSError as error:
            raise file_error(Path(plot), None, f"can't be written: {error.strerror}") from None
    arrays, energy_j = (flight.path, flight.zeta, flight.amplitude), propulsion_j(flight, resolved.flight)
    return PlanResult(resolved.strategy, *arrays, nmse_db, flown_db, seconds, energy_j, dict(flight.notes))


def _flown_nmse_db(problem: Problem, flight: Plan, site: Site, truth: UpdateStats, seed: int) -> float:
    everyone, flights = np.arange(len(site.ids)), min(max(DRAWN_GAINS // flight.amplitude.size, 3), 400)
    with one_thread():
        errors = [
            expected_error(
                *fly(problem, flight, site, everyone, seed, number), truth, problem.radio.noise_power_w
            )
            for number in range(1, flights + 1)
        ]
    return ratio_to_db(float(np.mean(errors)) / truth.power)


def _problem(settings: Settings, site: Site, stats: UpdateStats) -> Problem:
    parts = (settings.flight, settings.radio, settings.planner)
    return Problem(
        site.positions, stats, site.start, site.centre, *parts, rng=stream(settings.seed, "planner", 1)
    )
