"""Federated learning over the air, with a UAV as the server. This package is the only public Python API."""

import importlib
import importlib.util
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from channel.errors import InputError, RunError
    from strategy.planners.problem import Plan, Problem
    from uavfl.flower_parts import flower
    from uavfl.paper_study import paper
    from uavfl.planning import plan
    from uavfl.runs import report, resume, run
    from uavfl.studies import compare

__all__ = [
    "InputError",
    "Plan",
    "Problem",
    "RunError",
    "compare",
    "flower",
    "paper",
    "plan",
    "report",
    "resume",
    "run",
]

# Imported on first use, so that `uavfl --help` starts at once.
_HOMES = {
    "channel.errors": ("InputError", "RunError"),
    "strategy.planners.problem": ("Plan", "Problem"),
    "uavfl.flower_parts": ("flower",),
    "uavfl.paper_study": ("paper",),
    "uavfl.planning": ("plan",),
    "uavfl.runs": ("report", "resume", "run"),
    "uavfl.studies": ("compare",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(module), name)
    raise AttributeError(f"module 'uavfl' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__


def _refuse_shadows() -> None:
    root = Path(__file__).resolve().parents[1]
    for name in ("channel", "client", "strategy", "server"):
        spec = importlib.util.find_spec(name)
        if spec and spec.origin and Path(spec.origin).resolve() != root / name / "__init__.py":
            raise ImportError(f"{spec.origin} hides uavfl's own package {name!r}. Rename it.")


_refuse_shadows()
