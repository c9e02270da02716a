"""Settings of the planners and of Flower's own strategies."""

from typing import Literal

from pydantic import Field

from channel.settings import Section


class PlannerSettings(Section):
    """What a planner may know, and how long Algorithm 1 may run."""

    correlation: Literal["exact", "identity", "sketch"] = "exact"
    sketch_size: int = Field(default=256, ge=1, le=1_000_000)
    max_iterations: int = Field(default=60, ge=1, le=100_000)
    warm_iterations: int = Field(default=5, ge=1, le=100_000)
    tolerance: float = Field(default=1e-4, ge=0, le=1)


class BaselineSettings(Section):
    """Flower's strategies are plain FedAvg with their own defaults, so they get these."""

    server_momentum: float = Field(default=0.7, ge=0, lt=1)
    server_lr: float = Field(default=0.01, gt=0, le=100)
    proximal_mu: float = Field(default=0.01, ge=0, le=1000)
