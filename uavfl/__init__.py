"""Federated learning over the air, with a UAV as the server. This package is the only public Python API."""

import importlib
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

# Every way in passes here, before any import that Windows lacks. Only `SystemExit` shows no traceback.
if sys.platform == "win32":
    raise SystemExit("uavfl needs Linux. On Windows, install and run it inside WSL: `wsl --install`.")

if TYPE_CHECKING:
    from uavfl.api.flower_parts import flower
    from uavfl.api.planning import plan
    from uavfl.api.runs import report, resume, run
    from uavfl.api.studies import compare, paper
    from uavfl.core.errors import InputError, RunError
    from uavfl.strategy.problem import Plan, Problem
    from uavfl.strategy.scheme import Scheme
    from uavfl.wrapper.mod import device_mod
    from uavfl.wrapper.wrapping import over_the_air

__all__ = ["InputError", "Plan", "Problem", "RunError", "Scheme"]
__all__ += ["compare", "device_mod", "flower", "over_the_air", "paper", "plan", "report", "resume", "run"]

# Imported on first use, so that `uavfl --help` starts at once.
_HOMES = {
    "core.errors": ("InputError", "RunError"),
    "strategy.problem": ("Plan", "Problem"),
    "strategy.scheme": ("Scheme",),
    "api.flower_parts": ("flower",),
    "api.planning": ("plan",),
    "api.runs": ("report", "resume", "run"),
    "api.studies": ("compare", "paper"),
    "wrapper.mod": ("device_mod",),
    "wrapper.wrapping": ("over_the_air",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"uavfl.{module}"), name)
    raise AttributeError(f"module 'uavfl' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__


# The checkout reaches its four top-level folders through links, which Flower's bundle of it lacks.
if not Path(__file__).with_name("channel").is_dir():
    __path__.append(str(Path(__file__).parents[1]))
