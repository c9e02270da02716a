"""Settings of a device: its data, its training and its faults."""

from typing import Literal

from pydantic import Field

from channel.settings import Section

DATA_SETS = ("mnist-sample", "mnist", "fashion-mnist", "cifar10")
# Each model's parameters on MNIST, so that memory can be judged before torch is imported.
MODELS = {"cnn": 39_408, "resnet18": 11_175_370}


class DataSettings(Section):
    """The data set, and how it is shared out."""

    name: str = "mnist-sample"
    dir: str | None = None
    split: Literal["iid", "classes", "dirichlet", "villages"] = "iid"
    classes_per_device: int = Field(default=5, ge=1, le=100_000)
    dirichlet_alpha: float = Field(default=0.5, ge=1e-3, le=1e6)


class TrainSettings(Section):
    """A device's training in one round."""

    model: str = "cnn"
    lr: float = Field(default=0.05, ge=1e-9, le=1e9)
    momentum: float = Field(default=0.5, ge=0, lt=1)
    steps: int = Field(default=5, ge=1, le=1_000_000)
    batch_size: int = Field(default=64, ge=1, le=1_000_000)
    use_gpu: bool = True


class FaultSettings(Section):
    """Devices that miss a round, by chance or by failing."""

    dropout: float = Field(default=0, ge=0, le=1)
    min_replies: float = Field(default=0.5, ge=0, le=1)
    timeout_seconds: float = Field(default=120, gt=0, le=1e6)


class Task(Section):
    """All that a node must know of a run. It travels with each message, so one node can serve many runs.

    `villages` holds each device's village, and `fingerprint` identifies the training data.
    """

    seed: int
    villages: tuple[int, ...]
    fingerprint: str
    data: DataSettings
    train: TrainSettings
    faults: FaultSettings
