"""All settings of one experiment, composed from those of each package."""

from operator import attrgetter
from typing import Literal, Self

from pydantic import model_validator

from uavfl.channel.privacy import PrivacySettings
from uavfl.channel.settings import DeviceSettings, FlightSettings, MastSettings, RadioSettings
from uavfl.client.settings import (
    DATA_SETS,
    MODELS,
    SCHEDULES,
    SPLITS,
    AttackSettings,
    DataSettings,
    FaultSettings,
    SchemeSettings,
    TrainSettings,
)
from uavfl.core.errors import unknown
from uavfl.core.plugins import is_reference
from uavfl.core.settings import MAX_DEVICES, Section, setting
from uavfl.strategy.catalogue import ERROR_FREE, STRATEGIES
from uavfl.strategy.planners import ANALOGUE, DIGITAL
from uavfl.strategy.schemes import MEDIAN_OF_GROUPS, SCHEMES
from uavfl.strategy.settings import BaselineSettings, PlannerSettings, ServerSettings

MAX_ROUNDS = 100_000
MAX_GAINS = 10_000_000
# The built-in names of each setting that may also name a user's code.
BUILT_IN = {
    **{"strategy": STRATEGIES, "data.name": DATA_SETS, "train.model": tuple(MODELS), "data.split": SPLITS},
    **dict.fromkeys(("train.loss", "train.optimiser", "train.metrics"), ()),
    "train.lr-schedule": SCHEDULES,
    "scheme.name": tuple(SCHEMES),
}
EXAMPLES = {"train.loss": "torch.nn:MSELoss", "train.optimiser": "torch.optim:Adam"}


class NodeSettings(Section):
    """The SuperNodes that [host the devices](machines.md). None of these changes a result."""

    count: int | None = setting(
        None, "The number of nodes. By default, one for each core", ge=1, le=MAX_DEVICES, resumable=True
    )
    wait_seconds: float = setting(
        120, "How long to wait for all nodes at the start", gt=0, le=1e6, resumable=True
    )
    ray_address: str | None = setting(
        None, "The `HOST:PORT` of a Ray cluster's head", kind="address", resumable=True
    )


class AppSettings(Section):
    """[A Flower app of your own](flower-apps.md#compare-with-your-whole-app), which does the training."""

    dir: str | None = setting(None, "The folder that holds the app's `pyproject.toml`", kind="path")
    config: str | None = setting(
        None, "Changes to the app's run config, such as `lr=0.1 epochs=2`", kind="text"
    )


class Settings(Section):
    """One run."""

    strategy: str = setting(
        "uav-sca",
        "[The strategy](../background/strategies.md): a planner, or a strategy on an ideal link",
        kind="code",
    )
    rounds: int = setting(20, "The number of updates of the model", ge=1, le=MAX_ROUNDS, resumable=True)
    emulated_seconds: float | None = setting(
        None,
        "Run as many rounds as fit in this [emulated time](streaming.md#equal-time), in place of `rounds`",
        gt=0,
        le=1e12,
        resumable=True,
    )
    seed: int = setting(
        0, "The seed of the layout, split, model, batches, channel and dropouts", ge=0, le=2**63 - 1
    )
    engine: Literal["ray", "inline"] = setting(
        "ray", "What runs the training. `inline` uses a single process", resumable=True
    )
    eval_every: int = setting(
        1, "The rounds between two tests. The last round is always tested", ge=1, le=10**9, resumable=True
    )
    tensorboard: bool = setting(False, "Write [event files](runs.md#tensorboard) too", resumable=True)
    devices: DeviceSettings = DeviceSettings()
    data: DataSettings = DataSettings()
    train: TrainSettings = TrainSettings()
    flight: FlightSettings = FlightSettings()
    radio: RadioSettings = RadioSettings()
    mast: MastSettings = MastSettings()
    planner: PlannerSettings = PlannerSettings()
    scheme: SchemeSettings = SchemeSettings()
    server: ServerSettings = ServerSettings()
    baseline: BaselineSettings = BaselineSettings()
    faults: FaultSettings = FaultSettings()
    privacy: PrivacySettings = PrivacySettings()
    attack: AttackSettings = AttackSettings()
    nodes: NodeSettings = NodeSettings()
    app: AppSettings = AppSettings()

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        for key, name in self.code.items():
            if name not in BUILT_IN[key] and not is_reference(name):
                fault = unknown(key, name, BUILT_IN[key]) if BUILT_IN[key] else f"{key} can't be {name!r}."
                example = f", such as {EXAMPLES[key]}" if key in EXAMPLES else ""
                raise ValueError(f"{fault} Name your own as module:name{example}.")
        if self.devices.count * self.flight.slots > MAX_GAINS:
            raise ValueError(
                f"devices.count × slots is {self.devices.count:,} × {self.flight.slots:,}; the limit is "
                f"{MAX_GAINS:,}. Lower devices.count or flight.seconds, or raise flight.slot-seconds"
            )
        if (gains := self.devices.count * self.flight.slots * self.radio.antennas) > MAX_GAINS:
            raise ValueError(
                f"devices.count × slots × radio.antennas is {gains:,}; the limit is {MAX_GAINS:,}. "
                "Lower one of them: longer slots (flight.slot-seconds) make fewer"
            )
        if self.nodes.count and self.nodes.count > self.devices.count:
            raise ValueError(f"nodes.count must be from 1 to devices.count, which is {self.devices.count}")
        if self.planner.channel == "map" and not self.radio.map:
            raise ValueError("planner.channel is map, which needs radio.map")
        if self.planner.channel == "terrain" and self.radio.terrain == "free-space":
            raise ValueError("planner.channel is terrain, which needs radio.terrain, such as urban")
        if self.app.config and not self.app.dir:
            raise ValueError("app.config needs app.dir")
        if self.nodes.ray_address and self.engine != "ray":
            raise ValueError("nodes.ray-address needs engine = ray")
        return self

    @model_validator(mode="after")
    def _has_its_threat_model(self) -> Self:
        name, attacks = self.strategy, self.attack.kind != "none"
        if self.app.dir and (self.privacy.clip or attacks):
            key = "attack.kind" if attacks else "privacy.clip"
            raise ValueError(f"{key} can't act with app.dir, as the app's own ClientApp makes the replies")
        if self.privacy.clip and name not in ANALOGUE and not is_reference(name):
            raise ValueError(
                f"privacy.clip can't serve {name}, whose link adds no noise to hide a device. Take an "
                "analogue strategy, such as static-repeat or uav-joint"
            )
        if self.scheme.name == MEDIAN_OF_GROUPS and name in (ERROR_FREE, *DIGITAL):
            raise ValueError(
                f"{MEDIAN_OF_GROUPS} needs analogue slots, and {name} has none. On an ideal link, take "
                "the strategy fedmedian or krum"
            )
        return self

    @property
    def code(self) -> dict[str, str]:
        """The settings that may be a `module:name`, by key, but for those that are unset."""
        return {key: name for key in BUILT_IN if (name := attrgetter(key.replace("-", "_"))(self))}
