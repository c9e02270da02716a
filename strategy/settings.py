"""Settings of the planners, of the server's step, and of Flower's own strategies."""

from typing import Literal

from uavfl.core.settings import Section, setting

_SCA = ("strategy", "uav-sca", "uav-segments", "module:name")
_ADAPTIVE = ("strategy", "fedadam", "fedyogi", "fedadagrad")


class PlannerSettings(Section):
    """What a planner minimises, what it may know, and how long Algorithm 1 may run."""

    bias_weight: float = setting(
        1,
        "λ: plans minimise [λ · bias + noise](planners.md#weighing-bias-against-noise). "
        "100 for `uav-stream` and [digital](digital.md#who-is-served)",
        ge=1e-3,
        le=1e6,
    )
    correlation: Literal["exact", "identity", "sketch"] = setting(
        "exact", "[What the server knows of ρ](model.md#what-the-server-knows)"
    )
    sketch_size: int = setting(
        256,
        "Numbers a device. At 0 none is sent, and `sketch` takes ρ as I. It always acts on `uav-stream`",
        ge=0,
        le=10**6,
        needs=("planner.correlation", "sketch"),
    )
    channel: Literal["best", "map", "terrain", "free-space"] = setting(
        "best",
        "[What planners believe](reference/maps.md#what-planners-believe). `best` is the truth",
    )
    max_iterations: int = setting(60, "In the first round", ge=1, le=100_000, needs=_SCA)
    warm_iterations: int = setting(5, "From the last round's path", ge=1, le=100_000, needs=_SCA)
    tolerance: float = setting(1e-4, "ε", ge=0, le=1, needs=_SCA)


class ServerSettings(Section):
    """What the server [does with its estimate](model.md#the-servers-step)."""

    optimiser: Literal["sgd", "momentum", "adam"] = setting(
        "sgd", "As in `torch.optim`. Not for Flower's strategies"
    )
    lr: float = setting(
        1, "η. `adam` needs far less, such as 0.01. Not for Flower's strategies", gt=0, le=1000
    )
    average_rounds: int = setting(
        1, "The model tested and saved is the mean of this many last ones", ge=1, le=1000
    )


class BaselineSettings(Section):
    """For Flower's own strategies. These defaults are common, not tuned: sweep them before you publish."""

    server_momentum: float = setting(0.7, "Of the server's step", ge=0, lt=1, needs=("strategy", "fedavgm"))
    server_lr: float = setting(0.01, "η", gt=0, le=100, needs=_ADAPTIVE)
    proximal_mu: float = setting(0.01, "μ", ge=0, le=1000, needs=("strategy", "fedprox"))
