"""Settings of the physical world. The defaults are the paper's."""

import math
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from channel.arrays import db_to_ratio, dbm_to_watts

MAX_DEVICES = 10_000
MAX_SLOTS = 10_000
MAX_DISTANCE_M = 1e6
PAPER_START_M = (885.0, -10.0)


class Section(BaseModel):
    """A frozen table of settings, whose keys are spelt with hyphens."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        populate_by_name=True,
        alias_generator=lambda name: name.replace("_", "-"),
    )


class DeviceSettings(Section):
    """Where the devices stand."""

    count: int = Field(default=20, ge=1, le=MAX_DEVICES)
    layout: Literal["villages", "uniform"] = "villages"
    file: str | None = None
    area_m: float = Field(default=2000, ge=1, le=MAX_DISTANCE_M)
    villages: int = Field(default=4, ge=1, le=100)
    spread_m: float = Field(default=60, ge=0, le=MAX_DISTANCE_M)


class FlightSettings(Section):
    """One round's flight. The start point in force is `Site.start`."""

    seconds: float = Field(default=120, gt=0, le=1e6)
    slot_seconds: float = Field(default=1, ge=1e-3, le=3600)
    altitude_m: float = Field(default=50, ge=1, le=1e5)
    max_speed_mps: float = Field(default=50, ge=0.01, le=1000)
    start_x_m: float = Field(default=PAPER_START_M[0], ge=-1e8, le=1e8)
    start_y_m: float = Field(default=PAPER_START_M[1], ge=-1e8, le=1e8)
    start_lat: float | None = Field(default=None, ge=-90, le=90)
    start_lon: float | None = Field(default=None, ge=-180, le=180)
    energy_budget_j: float | None = Field(default=None, gt=0, le=1e12)

    @property
    def slots(self) -> int:
        """N, the number of slots in a flight."""
        return round(self.seconds / self.slot_seconds)

    @property
    def step_m(self) -> float:
        """The farthest that the UAV can move in one slot."""
        return self.max_speed_mps * self.slot_seconds

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        slots = self.seconds / self.slot_seconds
        if not 1 <= self.slots <= MAX_SLOTS or not math.isclose(slots, self.slots, rel_tol=1e-9):
            raise ValueError(
                f"flight.seconds / flight.slot-seconds is {slots:g}; "
                f"it must be a whole number of slots from 1 to {MAX_SLOTS:,}"
            )
        if (self.start_lat is None) != (self.start_lon is None):
            raise ValueError("flight.start-lat and flight.start-lon must be given together")
        return self


class RadioSettings(Section):
    """The uplink from a device to the server."""

    gain_db: float = Field(default=-60, ge=-200, le=0)
    noise_dbm: float = Field(default=-90, ge=-150, le=30)
    power_w: float = Field(default=0.32, ge=1e-9, le=1000)
    coverage_m: float = Field(default=158, ge=1, le=MAX_DISTANCE_M)
    terrain: Literal["free-space", "suburban", "urban", "dense-urban", "high-rise"] = "free-space"
    fading: Literal["none", "rician", "rayleigh"] = "none"
    rician_k: float = Field(default=10, ge=0, le=1e6)
    phase_error_deg: float = Field(default=0, ge=0, le=180)
    symbol_rate_hz: float = Field(default=1e6, ge=1, le=1e12)

    @property
    def noise_power_w(self) -> float:
        """σ², the power of the complex noise on one symbol."""
        return dbm_to_watts(self.noise_dbm)

    @property
    def gain_at_1m(self) -> float:
        """√(ϱP₀), the amplitude received one metre from a device at full power."""
        return math.sqrt(db_to_ratio(self.gain_db) * self.power_w)

    @property
    def is_random(self) -> bool:
        """Whether the gains in flight differ from those that were planned on."""
        return self.terrain != "free-space" or self.fading != "none" or self.phase_error_deg > 0
