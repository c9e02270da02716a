"""Folders written as training would leave them, with numbers that the tests choose."""

import numpy as np
import pytest

from uavfl.reporting.canvas import house_style
from uavfl.reporting.figures import Gallery
from uavfl.reporting.records import Record
from uavfl.server.config.loading import load_settings
from uavfl.server.store.folder import COLUMNS, RunFolder
from uavfl.strategy.problem import Plan
from uavfl.strategy.uplink import RoundRecord
from uavfl.studies.folder import Entry, StudyFolder

OVER_THE_AIR = {
    "nmse_db": -20.0,
    "predicted_nmse_db": -20.1,
    "plan_seconds": 0.25,
    "uav_energy_j": 50_000.0,
    "device_energy_j": 2.0,
    "airtime_seconds": 120.0,
}


def circling(site, slots=24, radius_m=400):
    """Return a plan that circles from the start, and hears the devices within 158 m."""
    angles = np.linspace(0, 2 * np.pi, slots + 1)
    path = site.start + radius_m * np.column_stack([np.cos(angles) - 1, np.sin(angles)])
    is_near = np.linalg.norm(site.positions[:, None] - path[1:], axis=2) <= 158
    return Plan(path, is_near.astype(float), np.linspace(1, 2, slots))


def write_run(path, settings=None, *, status="done", error=None, is_ideal=False, site=None, **columns):
    """Write a run. A column is a list with a value a round, and `accuracy` says how many rounds there are."""
    columns = {"accuracy": [0.2, 0.5, 0.8]} | columns
    rounds = len(columns["accuracy"])
    resolved, placed = load_settings({"rounds": rounds if status == "done" else 9} | (settings or {}))
    site = site or placed
    folder = RunFolder.create(path, resolved, site)
    if status == "pending":
        return folder
    folder.rewind(None)
    usual = {"loss": 1.0, "devices": len(site.ids), "round_seconds": 1.0} | ({} if is_ideal else OVER_THE_AIR)
    for index in range(rounds):
        own = {name: values[index] for name, values in columns.items()}
        folder.add_row(dict.fromkeys(COLUMNS) | usual | own | {"round": index + 1})
    if rounds and not is_ideal:
        plan = circling(site, radius_m=resolved.flight.seconds * 4)
        folder.add_plan(rounds, RoundRecord(plan=plan, devices=np.arange(len(site.ids))))
    folder.set_status(status, error)
    return folder


def write_study(path, runs, kind="compare"):
    """Write a study. Each run is its label, its trial, its swept values, and arguments for `write_run`."""
    entries = [Entry(f"run-{index}", *run[:3]) for index, run in enumerate(runs)]
    for entry, (*_, arguments) in zip(entries, runs, strict=True):
        write_run(path / entry.folder, {"seed": entry.trial, **entry.swept}, **arguments)
    return StudyFolder.create(path, kind, entries)


@pytest.fixture
def make_run(tmp_path):
    return lambda *arguments, **keywords: write_run(tmp_path / "run", *arguments, **keywords)


@pytest.fixture
def make_study(tmp_path):
    return lambda *arguments, **keywords: write_study(tmp_path / "study", *arguments, **keywords)


@pytest.fixture
def make_plan():
    return circling


@pytest.fixture
def draw():
    """Return a folder's figures by name, unsaved."""

    def figures(stored):
        with house_style():
            return {
                picture.name: picture.figure for picture in Gallery(Record.read(stored)) if picture.figure
            }

    return figures


@pytest.fixture(scope="session")
def hostile_names():
    return ["<script>alert(1)</script>", "$x^$", "_hidden", "[bold]x[/]", "Ωμέγα 日本語", "long" * 40]


@pytest.fixture(scope="session")
def hostile_study(tmp_path_factory, hostile_names):
    """Two trials of strategies with awkward names, and a third that failed."""
    runs = [
        (name, trial, {}, {"accuracy": [0.1, 0.1 * index + 0.01 * trial], "is_ideal": index > 1})
        for trial in range(2)
        for index, name in enumerate(hostile_names)
    ]
    failure = {"status": "failed", "error": "<img src=x onerror=alert(1)>: out of \x1b[2Jmemory " + "x" * 200}
    return write_study(tmp_path_factory.mktemp("a&b<i>"), [*runs, (hostile_names[0], 2, {}, failure)])
