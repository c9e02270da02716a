"""Settings of a device: its data, its training and its faults."""

from typing import Any, Literal

from pydantic import ConfigDict

from uavfl.core.settings import Section, setting

PLAIN = "plain"
DATA_SETS = ("mnist-sample", "mnist", "fashion-mnist", "cifar10")
SPLITS = ("iid", "classes", "dirichlet", "villages")
SCHEDULES = ("constant", "cosine")
OWN_SPLIT_NOTE = "The data came split by device, so data.split had no part in the run."
_ATTACKING = ("attack.kind", "sign-flip", "label-flip", "noise")
OWN_RATE_NOTE = "A Flower strategy sends lr in its config, and its devices use that in place of train.lr."
# Each model's parameters on MNIST, so that memory can be judged before torch is imported.
MODELS = {"cnn": 39_408, "mlp": 39_760, "resnet18": 11_175_370}


class DataSettings(Section):
    """The data set, and how it is shared out."""

    name: str = setting("mnist-sample", "The data set. `mnist-sample` comes with uavfl", kind="code")
    dir: str | None = setting(
        None,
        "The folder of the data files, or torchvision's root. By default they are downloaded to your cache",
        kind="path",
        resumable=True,
        needs=("data.name", *DATA_SETS[1:]),
    )
    split: str = setting(
        "iid",
        "[How devices share the data](data.md#splits), or [a partitioner](data.md#flower-datasets)",
        kind="code",
    )
    classes_per_device: int = setting(
        5,
        "The number of random classes that each device gets",
        ge=1,
        le=100_000,
        needs=("data.split", "classes"),
    )
    dirichlet_alpha: float = setting(
        0.5,
        "A smaller value makes the devices' data differ more",
        ge=1e-3,
        le=1e6,
        needs=("data.split", "dirichlet"),
    )
    train_examples: int | None = setting(None, "Train on a random subset of this size", ge=1, le=10**9)
    validation_share: float | None = setting(
        None,
        "Hold out this share of the training set, and test on it. See [tuning](runs.md#tuning)",
        gt=0,
        le=0.5,
    )
    read: Literal["auto", "eager", "lazy"] = setting(
        "auto",
        "`lazy` [reads each batch when it is needed](data.md#lazy-data), with random transforms drawn afresh",
        needs=("data.name", "module:name"),
    )


class TrainSettings(Section):
    """A device's training in one round."""

    model: str = setting(
        "cnn", "The model. `cnn` is the paper's, and `mlp` has one hidden layer of 50 units", kind="code"
    )
    lr: float = setting(0.05, "The learning rate", ge=1e-9, le=1e9)
    momentum: float = setting(
        0.5,
        "The momentum of SGD, which starts from zero in each round",
        ge=0,
        lt=1,
        needs=[("train.optimiser", "unset")],
    )
    steps: int = setting(
        5, "The mini-batches in each round", ge=1, le=1_000_000, needs=[("train.epochs", "unset")]
    )
    batch_size: int = setting(
        64, "The examples in a mini-batch. A device with fewer uses all of its own", ge=1, le=1_000_000
    )
    use_gpu: bool = setting(True, "Use a CUDA GPU where there is one. This is untested")
    epochs: int | None = setting(
        None, "Passes over a device's data, in place of `train.steps`", ge=1, le=100_000
    )
    batched: bool = setting(
        False,
        "[Train a node's devices together](tasks.md#batched-training), which is faster for a small model",
    )
    loss: str | None = setting(None, "[Your loss](tasks.md#the-loss). By default, cross-entropy", kind="code")
    optimiser: str | None = setting(
        None, "[Your optimiser](tasks.md#the-optimiser). By default, SGD", kind="code"
    )
    metrics: str | None = setting(None, "[Your metrics](tasks.md#metrics), on the test set", kind="code")
    lr_schedule: str = setting(
        "constant",
        "[A factor on `train.lr`](tasks.md#the-learning-rate-schedule) for each round",
        kind="code",
    )


class SchemeSettings(Section):
    """What devices send, and how it is decoded. Each field of [the scheme](schemes.md) is a key too."""

    model_config = ConfigDict(extra="allow")

    name: str = setting(
        PLAIN,
        "The scheme, for any planner. All but `median-of-groups` also work on digital and ideal links",
        kind="code",
    )

    @property
    def fields(self) -> dict[str, Any]:
        """The scheme's own settings."""
        return self.model_extra or {}


class FaultSettings(Section):
    """Devices that miss a round, by chance or by [failing](runs.md#faults)."""

    dropout: float = setting(0, "The chance that a device misses a round", ge=0, le=1)
    min_replies: float = setting(0.5, "The share of devices that must not fail", ge=0, le=1, resumable=True)
    timeout_seconds: float = setting(
        120, "The time limit for one device's training", gt=0, le=1e6, resumable=True
    )


class AttackSettings(Section):
    """Devices that [poison their updates](privacy.md#attacks)."""

    kind: Literal["none", "sign-flip", "label-flip", "noise"] = setting("none", "What an attacker sends")
    share: float = setting(0.1, "Of the devices, drawn by the seed", ge=0, le=1, needs=_ATTACKING)
    gain: float = setting(
        1,
        "How many times louder than planned an attacker sends, within its power limit",
        ge=0,
        le=1e6,
        needs=_ATTACKING,
    )
    lies: bool = setting(
        True, "It gets that gain from a false report, if the server trusts reports", needs=_ATTACKING
    )
    jams: bool = setting(
        False, "It ignores the plan, and sends at full power in every analogue slot", needs=_ATTACKING
    )

    def count(self, devices: int) -> int:
        """Return how many of so many devices attack."""
        return 0 if self.kind == "none" else int(self.share * devices + 0.5)


class ClientSettings(Section):
    """All that a node must know of a run. It travels with each message, so one node can serve many runs.

    `villages` holds each device's village, and `fingerprint` identifies the training data. `scheme` is named
    by its `module:name`, and is there only if it encodes.
    """

    seed: int
    villages: tuple[int, ...]
    fingerprint: str
    data: DataSettings
    train: TrainSettings
    faults: FaultSettings
    rounds: int = 1  # The length of the learning rate's schedule.
    scheme: SchemeSettings | None = None
    attack: AttackSettings = AttackSettings()
