"""All settings of one experiment, composed from those of each package."""

from typing import Literal, Self

from pydantic import Field, model_validator

from channel.errors import unknown
from channel.settings import MAX_DEVICES, DeviceSettings, FlightSettings, RadioSettings, Section
from client.plugins import is_reference
from client.settings import DATA_SETS, MODELS, DataSettings, FaultSettings, TrainSettings
from strategy.catalogue import STRATEGIES
from strategy.settings import BaselineSettings, PlannerSettings

MAX_ROUNDS = 100_000
MAX_GAINS = 10_000_000


class NodeSettings(Section):
    """The SuperNodes that host the devices. None of these changes a result."""

    count: int | None = Field(default=None, ge=1, le=MAX_DEVICES)
    wait_seconds: float = Field(default=120, gt=0, le=1e6)
    ray_address: str | None = None


class Settings(Section):
    """One run."""

    strategy: str = "uav-sca"
    rounds: int = Field(default=20, ge=1, le=MAX_ROUNDS)
    seed: int = Field(default=0, ge=0, le=2**63 - 1)
    engine: Literal["ray", "inline"] = "ray"
    eval_every: int = Field(default=1, ge=1, le=10**9)
    devices: DeviceSettings = DeviceSettings()
    data: DataSettings = DataSettings()
    train: TrainSettings = TrainSettings()
    flight: FlightSettings = FlightSettings()
    radio: RadioSettings = RadioSettings()
    planner: PlannerSettings = PlannerSettings()
    baseline: BaselineSettings = BaselineSettings()
    faults: FaultSettings = FaultSettings()
    nodes: NodeSettings = NodeSettings()

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        for key, name, valid in (
            ("strategy", self.strategy, STRATEGIES),
            ("data.name", self.data.name, DATA_SETS),
            ("train.model", self.train.model, MODELS),
        ):
            if name not in valid and not is_reference(name):
                raise ValueError(f"{unknown(key, name, valid)} Name your own as module:name.")
        if self.devices.count * self.flight.slots > MAX_GAINS:
            raise ValueError(
                f"devices.count × slots is {self.devices.count:,} × {self.flight.slots:,}; the limit is "
                f"{MAX_GAINS:,}. Lower devices.count or flight.seconds, or raise flight.slot-seconds"
            )
        if self.nodes.count and self.nodes.count > self.devices.count:
            raise ValueError(f"nodes.count must be from 1 to devices.count, which is {self.devices.count}")
        if self.nodes.ray_address and self.engine != "ray":
            raise ValueError("nodes.ray-address needs engine = ray")
        return self

    @property
    def names_users_code(self) -> bool:
        """Whether any setting is a `module:name`."""
        return any(map(is_reference, (self.strategy, self.data.name, self.train.model)))
