"""Error and time of every planner, as Markdown tables: `python benchmarks/planners.py`.

Times are processor times on one thread. Errors are the NMSE in dB on the true channel.
"""

import csv
import json
import pkgutil
import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from uavfl.channel.aggregation import UpdateStats
from uavfl.channel.energy import flight_energy_j, mean_power_w
from uavfl.channel.layouts import village_layout
from uavfl.channel.settings import PAPER_START_M, DeviceSettings, FlightSettings
from uavfl.channel.sketch import count_sketch, estimate_correlation
from uavfl.core.arrays import Matrix
from uavfl.core.threads import one_thread
from uavfl.strategy.optimisation.power_control import PowerControlObjective
from uavfl.strategy.planners import ANALOGUE, PLANNERS
from uavfl.strategy.planners.checks import checked_plan
from uavfl.strategy.problem import Plan, Problem

CASES_DIR = Path(__file__).parents[1] / "tests" / "cases"
REFERENCE = {
    row["case"]: row for row in csv.DictReader((CASES_DIR / "reference.csv").read_text().splitlines())
}
SEARCHES = ("uav-direct", "uav-joint")
FRESH_LAYOUTS = 20
ROUNDS = 30
MODEL_SIZE = 39_408
SKETCH_SIZE = 256


class Result(NamedTuple):
    plan: Plan
    error_db: float
    ms: float


def run(strategy: str, problem: Problem) -> Result:
    planner = pkgutil.resolve_name(PLANNERS[strategy])
    began = time.process_time()
    plan = checked_plan(planner, problem)
    return Result(plan, problem.nmse_db(plan), 1e3 * (time.process_time() - began))


def make_problem(positions: Matrix, stats: UpdateStats, seconds: float = 120) -> Problem:
    start, centre = np.array(PAPER_START_M), positions.mean(axis=0)
    return Problem(positions, stats, start, centre, FlightSettings(seconds=seconds))


def load_case(name: str) -> Problem:
    positions = np.loadtxt(CASES_DIR / name / "devices.csv", delimiter=",", skiprows=1, usecols=(1, 2))
    recorded = json.loads((CASES_DIR / name / "stats.json").read_text())
    stats = UpdateStats(np.array(recorded["weights"]), np.array(recorded["correlation"]))
    return make_problem(positions, stats, float(REFERENCE[name]["seconds"]))


def villages(devices: int, seed: int) -> Matrix:
    return village_layout(DeviceSettings(count=devices), np.random.default_rng(seed))[0]


def cosines(rows: Matrix) -> Matrix:
    units = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    return units @ units.T


def table(title: str, header: list[str], rows: Iterable[list[str]]) -> None:
    print(f"### {title}\n")
    for cells in (header, ["---"] + ["---:"] * (len(header) - 1), *rows):
        print("| " + " | ".join(cells) + " |")
    print(flush=True)


def compare_on_cases(results: dict[str, list[Result]]) -> None:
    def errors(strategy: str) -> list[str]:
        errors_db = np.array([result.error_db for result in results[strategy]])
        column = {"uav-sca": "sca-from-tour"}.get(strategy, strategy.removeprefix("uav-"))
        excess_db = errors_db - [float(row.get(column, "nan")) for row in REFERENCE.values()]
        against = [
            "" if np.isnan(value) else f"{value:+.2f}" for value in (excess_db.mean(), excess_db.max())
        ]
        return [f"`{strategy}`", *(f"{error_db:.2f}" for error_db in errors_db), *against]

    def times(strategy: str) -> list[str]:
        times_ms, sca_ms = (np.array([one.ms for one in results[name]]) for name in (strategy, "uav-sca"))
        return [f"`{strategy}`", *(f"{ms:.1f}" for ms in times_ms), f"{(sca_ms / times_ms).min():.1f}"]

    header = ["Strategy", *REFERENCE]
    table("Error on the cases, dB", [*header, "Over reference, mean", "Worst"], map(errors, ANALOGUE))
    table("Time from cold, ms", [*header, "Least speed-up on `uav-sca`"], map(times, ANALOGUE))


def compare_on_fresh_villages(cases: list[Problem]) -> None:
    problems = [
        make_problem(villages(20, seed), cases[seed % len(cases)].stats) for seed in range(FRESH_LAYOUTS)
    ]
    errors_db = {name: np.array([run(name, problem).error_db for problem in problems]) for name in ANALOGUE}

    def row(strategy: str) -> list[str]:
        behind_db = errors_db[strategy] - errors_db["uav-joint"]
        values = (errors_db[strategy].mean(), behind_db.mean(), behind_db.min())
        return [f"`{strategy}`", *(f"{value:.2f}" for value in values)]

    header = ["Strategy", "Mean error", "Behind `uav-joint`, mean", "Least"]
    table(f"{FRESH_LAYOUTS} fresh village layouts, dB", header, map(row, ANALOGUE))


def drifting_rounds(problem: Problem) -> Iterator[Problem]:
    """Vary a case from round to round: each weight by about a fifth, and ρ as a sample of 50 would."""
    rng, stats = np.random.default_rng(0), problem.stats
    for _ in range(ROUNDS):
        samples = np.linalg.cholesky(stats.correlation) @ rng.normal(size=(len(stats.weights), 50))
        weights = stats.weights * rng.lognormal(0, 0.2, len(stats.weights))
        yield replace(problem, stats=UpdateStats(weights, cosines(samples)))


def warm_row(strategy: str, name: str) -> list[str]:
    problem = load_case(name)
    last, times_ms, losses_db, searches = run(strategy, problem).plan, [], [], 0
    for this_round in drifting_rounds(problem):
        last, error_db, ms = run(strategy, replace(this_round, last_path=last.path, memory=last.memory))
        times_ms.append(ms)
        losses_db.append(error_db - run(strategy, this_round).error_db)
        searches += last.notes["search"] == "stale"
    losses = [f"{np.mean(losses_db):+.2f}", f"{max(losses_db):+.2f}"]
    return [f"`{strategy}`, {name}", f"{np.mean(times_ms):.0f}", str(searches), *losses]


def scaling_row(strategy: str) -> list[str]:
    def crowd(devices: int) -> Problem:
        rng = np.random.default_rng(0)
        updates = np.hstack([rng.normal(0.3, 1, (devices, 10)), rng.normal(0, 0.1, (devices, 1500))])
        return make_problem(
            villages(devices, 0), UpdateStats(rng.uniform(0.7, 1.3, devices), cosines(updates))
        )

    problems = [crowd(20), replace(crowd(20), flight=FlightSettings(seconds=1200)), crowd(100), crowd(1000)]
    times_ms = [run(strategy, problem).ms for problem in problems]
    return [f"`{strategy}`", *(f"{ms:.0f}" for ms in times_ms), f"{times_ms[1] / times_ms[0]:.1f}"]


def budget_row(name: str, problem: Problem, free: Result) -> list[str]:
    budget_j = flight_energy_j(free.plan.path, 1) / 2
    flight = FlightSettings(seconds=problem.flight.seconds, energy_budget_j=budget_j)
    within = run("uav-joint", replace(problem, flight=flight))
    shrunk = (problem.start + scale * (free.plan.path - problem.start) for scale in np.linspace(1, 0, 1000))
    rival = PowerControlObjective(problem).plan(
        next(path for path in shrunk if flight_energy_j(path, 1) <= budget_j)
    )
    kilojoules = (budget_j / 1e3, flight_energy_j(within.plan.path, 1) / 1e3)
    values = (*kilojoules, free.error_db, within.error_db, problem.nmse_db(rival))
    return [name, *(f"{value:.2f}" for value in values)]


def at_equal_energy(problem: Problem, paper: Result) -> dict[str, Result]:
    """Return every planner's result on the devices' energy of the plan of `uav-sca`."""
    budget_w = mean_power_w(paper.plan.amplitude, problem.flight.slots, problem.radio)
    limited = replace(problem, radio=problem.radio.model_copy(update={"mean_power_w": budget_w}))
    return {name: paper if name == "uav-sca" else run(name, limited) for name in ANALOGUE}


def compare_at_equal_energy(cases: list[Problem], papers: list[Result]) -> None:
    fresh = [make_problem(villages(20, 1000 + seed), case.stats) for seed, case in enumerate(cases)]
    on_cases = list(map(at_equal_energy, cases, papers))
    on_fresh = [at_equal_energy(problem, run("uav-sca", problem)) for problem in fresh]

    def row(strategy: str) -> list[str]:
        leads_db = [results["uav-sca"].error_db - results[strategy].error_db for results in on_fresh]
        errors_db = [results[strategy].error_db for results in on_cases]
        values = (*errors_db, np.mean(errors_db), np.mean(leads_db), min(leads_db))
        mean_ms = np.mean([results[strategy].ms for results in on_cases])
        return [f"`{strategy}`", *(f"{value:.2f}" for value in values), f"{mean_ms:.0f}"]

    leads = [f"Lead on `uav-sca`, mean of {len(fresh)} fresh village layouts", "Least"]
    header = ["Strategy", *REFERENCE, "Mean", *leads, "Mean ms"]
    table("Error at the devices' energy of `uav-sca`, dB", header, map(row, ANALOGUE))


def sketched(problem: Problem) -> Matrix:
    """Return the estimate of ρ from count sketches of updates that have exactly the case's ρ."""
    independent = np.linalg.qr(np.random.default_rng(0).normal(size=(MODEL_SIZE, len(problem.positions))))[0]
    updates = np.linalg.cholesky(problem.stats.correlation) @ independent.T
    return estimate_correlation(
        np.array([count_sketch(update, SKETCH_SIZE, 0) for update in updates])
    ).entries()


def knowledge_row(strategy: str, known: str, cases: list[Problem], oracles: list[Result]) -> list[str]:
    losses_db = []
    for problem, oracle in zip(cases, oracles, strict=True):
        correlation = sketched(problem) if known == "sketch" else np.eye(len(problem.positions))
        plan = run(strategy, replace(problem, stats=UpdateStats(problem.stats.weights, correlation))).plan
        losses_db.append(problem.nmse_db(plan) - oracle.error_db)
    return [f"`{strategy}`, `{known}`", *(f"{loss_db:+.2f}" for loss_db in losses_db)]


def main() -> None:
    cases = [load_case(name) for name in REFERENCE]
    results = {strategy: [run(strategy, problem) for problem in cases] for strategy in ANALOGUE}
    compare_on_cases(results)
    compare_at_equal_energy(cases, results["uav-sca"])
    compare_on_fresh_villages(cases)
    table(
        f"{ROUNDS} rounds from the last path, with υ and ρ changing",
        ["Strategy, case", "Mean ms, searches included", "Searches", "Over cold, mean dB", "Worst"],
        (
            warm_row(strategy, name)
            for strategy in SEARCHES
            for name in ("iid-late", "classes", "short-flight")
        ),
    )
    table(
        "Time from cold by devices × slots, ms",
        ["Strategy", "20 × 120", "20 × 1,200", "100 × 120", "1,000 × 120", "Cost of ten times the slots"],
        map(scaling_row, SEARCHES),
    )
    table(
        "`uav-joint` on half the energy of its free flight",
        ["Case", "Budget, kJ", "Used, kJ", "Free, dB", "Within budget, dB", "Free flight shrunk, dB"],
        map(budget_row, REFERENCE, cases, results["uav-joint"]),
    )
    table(
        "Loss against knowing ρ exactly, dB",
        ["Strategy, `planner.correlation`", *REFERENCE],
        (
            knowledge_row(name, known, cases, results[name])
            for name in SEARCHES
            for known in ("sketch", "identity")
        ),
    )


if __name__ == "__main__":
    with one_thread():
        main()
