"""Named sets of settings. Each lists only what differs from the defaults."""

from pathlib import Path
from typing import Any

_MUNICH = Path(__file__).parent / "places" / "munich"
_PAPER = {"data.name": "mnist", "rounds": 100}

PRESETS: dict[str, dict[str, Any]] = {
    "paper-iid": _PAPER,
    "paper-noniid": _PAPER | {"data.split": "classes"},
    # The paper prints −90 dBm, but the code that its authors published adds noise of −60 dBm.
    "paper-noisy": _PAPER | {"radio.noise-dbm": -60},
    # Table II of the authors' journal paper. Four batches are one pass over a device's 500 examples.
    "journal": {
        "data.name": "fashion-mnist",
        "data.train-examples": 10_000,
        "data.split": "classes",
        "train.steps": 4,
        "train.batch-size": 125,
        "radio.noise-dbm": -60,
        "flight.pause-seconds": 1,
        "emulated-seconds": 12_000,
        "eval-every": 50,
    },
    "weak-link": _PAPER | {"data.split": "villages", "radio.gain-db": -80},
    # On IID data, since accuracy on the villages split swings too much in so few rounds to tell anything.
    "demo": {"rounds": 12, "radio.gain-db": -90},
    "field": {
        "strategy": "uav-joint",
        "flight.seconds": 480,
        "flight.slot-seconds": 4,
        "flight.max-speed-mps": 12,
        "flight.max-acceleration-mps2": 1,
        "flight.energy-budget-j": 72_000,
        "radio.terrain": "suburban",
        "radio.fading": "rician",
        "planner.correlation": "sketch",
    },
    # Central Munich. The gain at 1 m is that of free space at 2.4 GHz.
    "city": {
        "strategy": "uav-joint",
        "devices.file": str(_MUNICH / "devices.csv"),
        "data.split": "classes",
        "flight.altitude-m": 100,
        "flight.start-x-m": 10,
        "flight.start-y-m": 10,
        "radio.map": str(_MUNICH / "heights.tif"),
        "radio.gain-db": -40.05,
        "radio.noise-dbm": -60,
        "mast.place": "best",
        "mast.height-m": 25,
    },
}
