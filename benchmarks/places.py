"""Real places: gains from heights against a ray tracer, what a map is worth to a planner, and the speed.

    python -m benchmarks.places [FOLDER ...]

Munich is always measured. examples/trace_gains.py makes the folder of another city.
"""

import argparse
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

import uavfl
from benchmarks.common import ROOT, print_table
from uavfl.channel.aggregation import UpdateStats
from uavfl.channel.link import Link, ground_squared
from uavfl.channel.propagation import believed, link_along
from uavfl.formats.stats import read_stats
from uavfl.presets import PRESETS
from uavfl.server.config.loading import load_settings
from uavfl.server.config.parts import build_uplink
from uavfl.server.config.request import Request
from uavfl.server.store.folder import RunFolder
from uavfl.strategy.optimisation.power_control import PowerControlObjective

MUNICH = ROOT / "uavfl" / "places" / "munich"
STATS = ROOT / "tests" / "cases" / "classes" / "stats.json"
DEEPEST_DB = 40  # Losses are counted up to this, since the tracer finds no ray in many deep shadows.
BELIEFS = {
    "Free space": {"planner.channel": "free-space"},
    "`dense-urban`": {"planner.channel": "terrain", "radio.terrain": "dense-urban"},
    "The heights": {"planner.channel": "map"},
    "The traced gains": {"planner.channel": "best"},
}


def traced(folder: Path) -> dict[str, Any]:
    """Return the changes to the preset `city` under which a folder's traced gains are the truth."""
    files = {"devices.file": "devices.csv", "radio.map": "heights.tif", "radio.gains-file": "gains.npz"}
    with np.load(folder / "gains.npz") as stored:
        altitude_m = stored["altitude_m"].item()
    return {key: folder / name for key, name in files.items()} | {"flight.altitude-m": altitude_m}


def belief_row(folder: Path, name: str) -> list[str]:
    """Return a belief's miss, and the errors of the flight that is planned on it."""
    settings = traced(folder) | BELIEFS[name]
    run, site = load_settings(Request("city", settings, PRESETS).values)
    assert site.gains is not None
    points = np.stack(np.meshgrid(site.gains.east_m, site.gains.north_m), axis=2).reshape(-1, 2)
    path, everyone = np.vstack([points[:1], points]), np.arange(len(site.ids))
    links = [
        link_along(
            Link(believed(run.radio, channel), run.flight.altitude_m), site, everyone, path, flies=True
        )
        for channel in ("free-space", "best", run.planner.channel)
    ]
    free_db, true_db, own_db = (
        20 * np.log10(link.mean(ground_squared(site.positions, path))) for link in links
    )
    miss_db = np.maximum(own_db, free_db - DEEPEST_DB) - np.maximum(true_db, free_db - DEEPEST_DB)
    with np.load(folder / "gains.npz") as stored:
        agrees = links[2].sight == stored["clear"].reshape(miss_db.shape)

    result = uavfl.plan("city", settings, stats=STATS)
    knowing = run.model_copy(update={"planner": run.planner.model_copy(update={"channel": "best"})})
    truth = build_uplink(knowing, site, {}).problem(UpdateStats(*read_stats(STATS, len(site.ids))))
    controlled_db = truth.nmse_db(PowerControlObjective(truth).plan(result.path))
    sight = f"{agrees.mean():.1%}" if run.planner.channel == "map" else ""
    errors = (f"{db:.1f}" for db in (result.nmse_db, result.flown_nmse_db, controlled_db))
    return [folder.name, name, f"{np.median(np.abs(miss_db)):.1f}", f"{miss_db.mean():+.1f}", sight, *errors]


def speed_rows() -> list[list[str]]:
    """Return the ratios of times. Munich must not have been planned on yet, so that nothing is cached."""

    def cold_seconds(config: str | None, settings: dict[str, Any]) -> float:
        started = time.process_time()
        uavfl.plan(config, settings, stats=STATS)
        return time.process_time() - started

    case = {"strategy": "uav-joint", "devices.file": STATS.with_name("devices.csv")}
    cold_seconds(None, {"strategy": "uav-joint"})  # It pays for the imports that both share.
    free_s, munich_s = cold_seconds(None, case), cold_seconds("city", {})
    with tempfile.TemporaryDirectory() as folder:
        uavfl.run(
            "city", {"rounds": 6, "engine": "inline"}, out=Path(folder, "run"), report=False, progress=False
        )
        rows = RunFolder(Path(folder, "run")).rows()[1:]
    share = np.median([row["plan_seconds"] / row["round_seconds"] for row in rows])
    return [
        ["Reading Munich and planning from cold, over a cold plan in free space", f"{munich_s / free_s:.1f}"],
        ["Planning a later round, as a share of a CNN round", f"{share:.1%}"],
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="*", type=Path)
    folders = [MUNICH, *parser.parse_args().folders]
    print_table(["Speed", "Ratio"], speed_rows())
    header = ["City", "Belief", "Median miss, dB", "Mean bias, dB", "Same sight", "Expected, dB", "Flown, dB"]
    rows = [belief_row(folder, name) for folder in folders for name in BELIEFS]
    print_table([*header, "With true power control, dB"], rows)


if __name__ == "__main__":
    main()
