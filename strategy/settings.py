"""Settings of the planners and of Flower's own strategies."""

from typing import Literal

from uavfl.core.settings import Section, setting


class PlannerSettings(Section):
    """What a planner may know, and how long Algorithm 1 may run."""

    correlation: Literal["exact", "identity", "sketch"] = setting(
        "exact", "[What the server knows of ρ](model.md#what-the-server-knows)"
    )
    sketch_size: int = setting(
        256, "Numbers a device", ge=1, le=10**6, needs=("planner.correlation", "sketch")
    )
    max_iterations: int = setting(60, "Of `uav-sca`, in the first round", ge=1, le=100_000)
    warm_iterations: int = setting(5, "Of `uav-sca`, from the last round's path", ge=1, le=100_000)
    tolerance: float = setting(1e-4, "ε of `uav-sca`", ge=0, le=1)


class BaselineSettings(Section):
    """For Flower's own strategies. These defaults are common, not tuned: sweep them before you publish."""

    server_momentum: float = setting(0.7, "For `fedavgm`", ge=0, lt=1)
    server_lr: float = setting(0.01, "For `fedadam`, `fedyogi` and `fedadagrad`", gt=0, le=100)
    proximal_mu: float = setting(0.01, "For `fedprox`", ge=0, le=1000)
