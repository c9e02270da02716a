"""Planning one flight, with no training."""

import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from channel.aggregation import UpdateStats
from channel.arrays import Matrix, Vector
from channel.errors import InputError, RunError
from channel.files.stats import read_stats
from channel.randomness import stream
from channel.site import Site
from client.plugins import describe
from server.capacity import check_memory
from server.config import place
from server.events import Notice
from server.keys import absolute
from server.settings import Settings
from strategy.catalogue import find_planner
from strategy.planners import PLANNERS
from strategy.planners.checks import checked_plan, plan_warnings, propulsion_j
from strategy.planners.problem import Problem
from uavfl.execution import naming_disk_faults, warn_about_sites
from uavfl.mission import check_export, export_plan
from uavfl.progress import Display
from uavfl.request import Config, Overrides, Request

PLOT_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


@dataclass(frozen=True)
class PlanResult:
    """A planned flight. `nmse_db` is on the expected gains, and `seconds` is the planning alone."""

    strategy: str
    path: Matrix
    zeta: Vector
    amplitude: Matrix
    nmse_db: float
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
    for warning in plan_warnings(flight, resolved.flight):
        display(Notice(warning))

    with naming_disk_faults():
        if export is not None:
            export_plan(absolute(export), flight, site, resolved.flight)
        if plot is not None:
            from uavfl.reporting import plot_plan

            plot_plan(absolute(plot), flight, site, resolved, nmse_db)
    energy_j = propulsion_j(flight, resolved.flight)
    return PlanResult(
        resolved.strategy,
        flight.path,
        flight.zeta,
        flight.amplitude,
        nmse_db,
        seconds,
        energy_j,
        dict(flight.notes),
    )


def _problem(settings: Settings, site: Site, stats: UpdateStats) -> Problem:
    parts = (settings.flight, settings.radio, settings.planner)
    return Problem(
        site.positions, stats, site.start, site.centre, *parts, rng=stream(settings.seed, "planner", 1)
    )
