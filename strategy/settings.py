"""Settings of the planners, of the server's step, and of Flower's own strategies."""

from typing import Literal

from uavfl.core.settings import Section, setting

_SCA = ("strategy", "uav-sca", "uav-segments", "module:name")
_ADAPTIVE = ("strategy", "fedadam", "fedyogi", "fedadagrad")


class PlannerSettings(Section):
    """What a planner minimises, what it may know, and how long Algorithm 1 may run."""

    bias_weight: float = setting(
        1,
        "The weight λ, with which planners minimise "
        "[λ · bias + noise](planners.md#weighing-bias-against-noise). The default is 100 for `uav-stream` "
        "and for [the digital strategies](digital.md#who-is-served)",
        ge=1e-3,
        le=1e6,
    )
    correlation: Literal["exact", "identity", "sketch"] = setting(
        "exact", "[What the server knows](channel.md#what-the-server-knows) of the updates' correlation ρ"
    )
    sketch_size: int = setting(
        256,
        "The numbers in each device's sketch. With 0, no sketch is sent, and `sketch` takes ρ as the "
        "identity. Under `uav-stream`, the size [always applies](streaming.md#without-sketches)",
        ge=0,
        le=10**6,
        needs=("planner.correlation", "sketch"),
    )
    channel: Literal["best", "map", "terrain", "free-space"] = setting(
        "best",
        "[What planners believe](maps.md#what-planners-believe). `best` is the truth",
    )
    max_iterations: int = setting(
        60, "The limit on iterations in the first round", ge=1, le=100_000, needs=_SCA
    )
    warm_iterations: int = setting(
        5, "The limit on iterations in each later round", ge=1, le=100_000, needs=_SCA
    )
    tolerance: float = setting(
        1e-4, "The tolerance ε, at which Algorithm 1 has converged", ge=0, le=1, needs=_SCA
    )


class ServerSettings(Section):
    """What the server [does with its estimate](tasks.md#the-servers-step)."""

    optimiser: Literal["sgd", "momentum", "adam"] = setting(
        "sgd", "The server's optimiser. Flower's strategies ignore it"
    )
    lr: float = setting(
        1,
        "The step size η. `adam` needs a small one, such as 0.01. Flower's strategies ignore it",
        gt=0,
        le=1000,
    )
    average_rounds: int = setting(
        1, "Test and save the mean of the models of this many last rounds", ge=1, le=1000
    )


class BaselineSettings(Section):
    """For Flower's own strategies. These defaults are not tuned, so tune them before you publish."""

    server_momentum: float = setting(
        0.7, "The momentum of the server's step", ge=0, lt=1, needs=("strategy", "fedavgm")
    )
    server_lr: float = setting(0.01, "The server's step size, η", gt=0, le=100, needs=_ADAPTIVE)
    proximal_mu: float = setting(
        0.01, "The weight of the proximal term, μ", ge=0, le=1000, needs=("strategy", "fedprox")
    )
