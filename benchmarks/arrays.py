"""Arrays: errors on the recorded cases, a published curve, and what antennas cost in time and memory."""

import tracemalloc
from dataclasses import replace
from statistics import median
from time import perf_counter

import numpy as np

import uavfl
from benchmarks.common import ROOT, print_table, run_parts
from benchmarks.planners import CASES_DIR, REFERENCE, load_case
from benchmarks.round import timed_rows
from uavfl.channel.air import Air
from uavfl.channel.link import Link
from uavfl.channel.occurring import draw_channel
from uavfl.channel.settings import FlightSettings, RadioSettings
from uavfl.channel.signals import Signals, normalise, pack
from uavfl.channel.site import Site
from uavfl.channel.superposition import Noise
from uavfl.strategy.optimisation.beams import zero_forcing_beam

# Yang, Jiang, Shi and Ding (2020), Fig. 5, for 2 to 8 antennas, as the project AirCompKit read it by eye.
PUBLISHED = {
    2: (0.00, 0.01, 0.10, 0.40, 0.77, 0.92, 0.99),
    3: (0.00, 0.14, 0.39, 0.78, 0.95, 0.97, 1.00),
    4: (0.02, 0.28, 0.64, 0.86, 0.99, 1.00, 1.00),
}
DEVICES, DRAWS, CNN_ENTRIES = 20, 100, 39_408


def site_at(positions: np.ndarray) -> Site:
    return Site(tuple(map(str, range(DEVICES))), positions, np.zeros(DEVICES, int), np.zeros(2))


def on_cases(_: str) -> None:
    def error_db(strategy: str, antennas: int, name: str) -> str:
        site = {
            "devices.file": CASES_DIR / name / "devices.csv",
            "flight.seconds": REFERENCE[name]["seconds"],
        }
        settings = {
            "strategy": strategy,
            "radio.antennas": antennas,
            "flight.start-x-m": 885,
            "flight.start-y-m": -10,
        }
        return f"{uavfl.plan(None, site | settings, stats=CASES_DIR / name / 'stats.json').nmse_db:.2f}"

    rows = (
        [f"`{strategy}`", antennas, *(error_db(strategy, antennas, name) for name in REFERENCE)]
        for strategy in ("static-repeat", "uav-joint")
        for antennas in (1, 4, 16, 64)
    )
    print_table(["Strategy", "Antennas", *REFERENCE], rows)


def published_curve(_: str) -> None:
    """Print how often max 1 / |fᴴh|² is within a limit, under Rayleigh fading of unit power."""

    def noise_db(antennas: int, number: int) -> float:
        link = Link(RadioSettings(antennas=antennas, fading="rayleigh", fading_lasts="round"), 50)
        site, ids = site_at(np.zeros((DEVICES, 2))), np.arange(DEVICES)
        channel = draw_channel(link, site, ids, np.zeros((2, 2)), 0, number, flies=False)
        beam = zero_forcing_beam(channel.known, np.ones(DEVICES), np.random.default_rng(number))
        return -20 * np.log10(channel.gains(beam).min() / link.free_space(np.zeros(1))[0])

    errors = np.array([[noise_db(antennas, number) for number in range(DRAWS)] for antennas in range(2, 9)])
    rows = (
        [
            f"{limit} dB",
            *(f"{a:.2f} ({b:.2f})" for a, b in zip((errors <= limit).mean(axis=1), theirs, strict=True)),
        ]
        for limit, theirs in PUBLISHED.items()
    )
    print_table(["Limit", *map(str, range(2, 9))], rows)


def planning_time(data_dir: str) -> None:
    def seconds(strategy: str, antennas: int, column: str) -> float:
        settings = {"strategy": strategy, "radio.antennas": antennas, "rounds": 16, "eval-every": 16}
        return median(row[column] for row in timed_rows(settings | {"data.dir": data_dir}, ROOT))

    cnn_round = seconds("uav-joint", 1, "round_seconds")
    rows = (
        [f"`{name}`", f"{seconds(name, 16, 'plan_seconds') / cnn_round:.1%}"]
        for name in ("static-repeat", "uav-joint")
    )
    print_table(["With 16 antennas", "A warm plan, over a CNN round with one antenna"], rows)


def cost_of_the_air(_: str) -> None:
    problem, rng = load_case("classes"), np.random.default_rng(0)
    symbols = np.array([pack(normalise(rng.normal(size=CNN_ENTRIES)).values) for _ in range(DEVICES)])
    signals, site = (
        Signals(np.arange(DEVICES), symbols, CNN_ENTRIES, np.ones(DEVICES)),
        site_at(problem.positions),
    )
    plan = problem.plan(np.tile(problem.centre, (121, 1)), np.ones((DEVICES, 120)))

    def cost(antennas: int) -> tuple[float, float]:
        radio = RadioSettings(antennas=antennas, fading="rician")
        air = Air(site, FlightSettings(), radio, 0, 1, signals, Noise(0, 1), "identity")
        tracemalloc.start()
        started = perf_counter()
        air.transmit(replace(plan, beams=np.full((120, antennas), antennas**-0.5, complex)))
        figures = perf_counter() - started, tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return figures

    costs = {antennas: np.median([cost(antennas) for _ in range(5)], axis=0) for antennas in (1, 16, 256)}
    rows = ([antennas, *(f"{ratio:.2f}" for ratio in own / costs[1])] for antennas, own in costs.items())
    print_table(["Antennas", "The air's time, over one antenna's", "Its peak memory, likewise"], rows)


def main() -> None:
    parts = {"cases": on_cases, "curve": published_curve, "planning": planning_time, "air": cost_of_the_air}
    run_parts(__doc__, parts)


if __name__ == "__main__":
    main()
