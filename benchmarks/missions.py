"""Exported missions against their plans, and what an acceleration limit costs, as Markdown tables."""

import argparse
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from common import ROOT, print_table

import uavfl
from uavfl.channel.layouts import uniform_layout, village_layout
from uavfl.channel.settings import DeviceSettings
from uavfl.formats.projection import to_degrees

AUTOPILOTS = ("px4", "ardupilot")
STRATEGIES = ("uav-circle", "uav-tour", "uav-sca", "uav-direct", "uav-joint")


def fresh_site(seed: int, folder: Path) -> tuple[str, Path]:
    """Write a site of any size, anywhere. Every third one is scattered, and the rest are villages."""
    rng = np.random.default_rng(seed)
    count, villages, area_m = (int(rng.integers(*span)) for span in [(10, 41), (2, 7), (600, 2001)])
    devices = DeviceSettings(count=count, villages=villages, area_m=area_m)
    positions = village_layout(devices, rng)[0] if seed % 3 else uniform_layout(devices, rng)
    degrees = to_degrees(positions, (rng.uniform(-60, 60), rng.uniform(-180, 180)))
    np.savetxt(file := folder / f"{seed}.csv", degrees, "%.7f", ",", header="lat,lon", comments="")
    return f"{count} {f'in {villages} villages' if seed % 3 else 'scattered'}, {area_m:,} m", file


def replay_rows(name: str, config: str, settings: dict[str, Any], folder: Path) -> list[list[object]]:
    rows: list[list[object]] = []
    for autopilot in AUTOPILOTS:
        plan = uavfl.plan(config, settings | {"flight.autopilot": autopilot}, export=folder / "flight.plan")
        replay = plan.replay
        assert replay
        rows.append(
            [
                name,
                f"`{autopilot}`",
                replay.items,
                f"{replay.flight_seconds / plan.flight_seconds - 1:+.1%}",
                f"{replay.uav_energy_j / 1000:.1f}",
                f"{replay.flown_nmse_db - plan.flown_nmse_db:+.2f}",
                f"{replay.planned_zeta_nmse_db - plan.nmse_db:+.1f}",
            ]
        )
    return rows


def cost_row(strategy: str, seeds: range) -> list[str]:
    def errors_db(config: str | None, limit: float) -> Any:
        settings = {"strategy": strategy, "flight.max-acceleration-mps2": limit or None}
        return np.array([uavfl.plan(config, settings | {"seed": seed}).nmse_db for seed in seeds])

    costs_db = [
        errors_db(config, limit) - errors_db(config, 0) for config, limit in [("field", 1), (None, 5)]
    ]
    return [
        f"`{strategy}`",
        *(f"{cost.mean():+.1f} ({cost.min():+.1f} to {cost.max():+.1f})" for cost in costs_db),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, default=10, help="how many fresh sites to replay")
    parser.add_argument("--layouts", type=int, default=5, help="how many layouts to price the limit on")
    parser.add_argument("--first-seed", type=int, default=1000, help="seeds below 1000 were used in tuning")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        rows = replay_rows("The example", str(ROOT / "examples/field.toml"), {}, folder)
        for seed in range(arguments.first_seed, arguments.first_seed + arguments.sites):
            site, file = fresh_site(seed, folder)
            rows += replay_rows(site, "field", {"devices.file": str(file)}, folder)
    print_table(
        ["Site", "Autopilot", "Items", "Time", "Energy, kJ", "Error, dB", "With the plan's ζ, dB"], rows
    )
    if seeds := range(arguments.first_seed, arguments.first_seed + arguments.layouts):
        print_table(
            ["Strategy", "`field`: 12 m/s, 1 m/s²", "The paper's 50 m/s, with 5 m/s²"],
            [cost_row(strategy, seeds) for strategy in STRATEGIES],
        )


if __name__ == "__main__":
    main()
