"""Settings of the physical world. The defaults are the paper's."""

import math
from typing import Literal, Self

from pydantic import model_validator

from uavfl.core.arrays import db_to_ratio, dbm_to_watts
from uavfl.core.settings import MAX_DEVICES, MAX_DISTANCE_M, Section, setting

MAX_SLOTS = 10_000
PAPER_START_M = (885.0, -10.0)
_DRAWN = ("devices.file", "unset")


class DeviceSettings(Section):
    """Where the devices stand."""

    count: int = setting(20, "The number of devices, M. A device file sets it", ge=1, le=MAX_DEVICES)
    layout: Literal["villages", "uniform"] = setting(
        "villages", "How the positions are drawn for each seed", needs=_DRAWN
    )
    file: str | None = setting(
        None, "A [table of positions](device-tables.md), in place of a random layout", kind="path"
    )
    area_m: float = setting(
        2000,
        "The side of the square in which positions are drawn, centred on the origin",
        ge=1,
        le=MAX_DISTANCE_M,
        needs=_DRAWN,
    )
    villages: int = setting(
        4,
        "The number of villages. A file or a uniform layout is divided into this many clusters",
        ge=1,
        le=100,
    )
    spread_m: float = setting(
        60,
        "A village's standard deviation along each axis",
        ge=0,
        le=MAX_DISTANCE_M,
        needs=[_DRAWN, ("devices.layout", "villages")],
    )


class FlightSettings(Section):
    """A flight, which is one round unless it has several updates."""

    seconds: float = setting(
        120, "The duration of a flight. It must be a whole number of slots, N", gt=0, le=1e6
    )
    slot_seconds: float = setting(1, "The length of a slot, δ", ge=1e-3, le=3600)
    altitude_m: float = setting(50, "The server's altitude, z", ge=1, le=1e5)
    max_speed_mps: float = setting(50, "The UAV's top speed, V_max", ge=0.01, le=1000)
    max_acceleration_mps2: float | None = setting(
        None, "[A limit on the change of velocity](missions.md#an-acceleration-limit)", ge=1e-3, le=1000
    )
    start_x_m: float = setting(
        PAPER_START_M[0], "The start point's x (east), for a site in metres", ge=-1e8, le=1e8
    )
    start_y_m: float = setting(PAPER_START_M[1], "The start point's y (north)", ge=-1e8, le=1e8)
    start_lat: float | None = setting(
        None, "The start point's latitude, for a site in degrees. By default, the barycentre's", ge=-90, le=90
    )
    start_lon: float | None = setting(
        None, "The start point's longitude. Give it with `start-lat`", ge=-180, le=180
    )
    energy_budget_j: float | None = setting(
        None, "[A limit on propulsion](planners.md#an-energy-budget) in each flight", gt=0, le=1e12
    )
    updates: int = setting(
        1, "The number of [rounds in a flight](streaming.md), J. Each has N/J slots", ge=1, le=MAX_SLOTS
    )
    pause_seconds: float = setting(
        0,
        "The time for the broadcast and the training before each round. The UAV hovers meanwhile",
        ge=0,
        le=1e6,
    )
    autopilot: Literal["generic", "px4", "ardupilot"] = setting(
        "generic", "The autopilot for which a [mission](missions.md) is written. The plan stays the same"
    )

    @property
    def slots(self) -> int:
        """N, the number of slots in a flight."""
        return round(self.seconds / self.slot_seconds)

    @property
    def segment(self) -> Self:
        """One round's part of the flight, as a flight of its own. The energy budget is the whole's alone."""
        if self.updates == 1:
            return self
        return self.model_copy(
            update={"seconds": self.seconds / self.updates, "updates": 1, "energy_budget_j": None}
        )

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
        if self.slots % self.updates:
            divisors = [count for count in range(1, self.slots + 1) if self.slots % count == 0]
            nearest = sorted(sorted(divisors, key=lambda count: abs(count - self.updates))[:2])
            raise ValueError(
                f"flight.updates is {self.updates:,}, which does not divide the flight's {self.slots:,} "
                f"slots evenly. Take {' or '.join(map(str, nearest))}, or change flight.seconds"
            )
        if (self.start_lat is None) != (self.start_lon is None):
            raise ValueError("flight.start-lat and flight.start-lon must be given together")
        return self


class MastSettings(Section):
    """The [fixed base station](maps.md#the-mast) of the `static` strategies."""

    place: Literal["barycentre", "best"] = setting(
        "barycentre", "`best`: where the error is least, chosen once for a trial"
    )
    x_m: float | None = setting(None, "A given place instead: east, for a site in metres", ge=-1e8, le=1e8)
    y_m: float | None = setting(None, "North", ge=-1e8, le=1e8)
    lat: float | None = setting(None, "For a site in degrees", ge=-90, le=90)
    lon: float | None = setting(None, "Given with `lat`", ge=-180, le=180)
    height_m: float | None = setting(
        None, "Above the ground, or the roof that it stands on. Unset, `flight.altitude-m`", ge=1, le=1e5
    )

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if (self.x_m is None) != (self.y_m is None):
            raise ValueError("mast.x-m and mast.y-m must be given together")
        if (self.lat is None) != (self.lon is None):
            raise ValueError("mast.lat and mast.lon must be given together")
        if (self.x_m is not None) + (self.lat is not None) + (self.place == "best") > 1:
            raise ValueError(
                "Set only one of mast.place=best, mast.x-m with mast.y-m, and mast.lat with mast.lon"
            )
        return self


class RadioSettings(Section):
    """The uplink from a device to the server."""

    gain_db: float = setting(-60, "The channel's power gain at 1 m, ϱ", ge=-200, le=0)
    noise_dbm: float = setting(-90, "The receiver's noise power, σ²", ge=-150, le=30)
    power_w: float = setting(0.32, "A device's full transmit power, P₀", ge=1e-9, le=1000)
    mean_power_w: float | None = setting(
        None,
        "[A limit on the devices' mean transmit power](planners.md#a-power-budget), A² · P₀",
        ge=1e-15,
        le=1000,
    )
    mean_power_per: Literal["round", "second"] = setting(
        "round",
        "Whether that mean is taken over all slots of a round, used or not, or over the round's duration. "
        "The default is `second` if a run starts with `emulated-seconds`",
    )
    coverage_m: float = setting(158, "The coverage radius on the ground, d_thr", ge=1, le=MAX_DISTANCE_M)
    terrain: Literal["free-space", "suburban", "urban", "dense-urban", "high-rise"] = setting(
        "free-space",
        "The kind of area, which decides [how often links are blocked](channel.md#an-imperfect-link)",
    )
    blocking: Literal["per-slot", "by-place"] = setting(
        "per-slot",
        "Whether blocking is drawn for each slot, or [depends on the place](channel.md#blocking-by-place)",
        needs=("radio.terrain", "suburban", "urban", "dense-urban", "high-rise"),
    )
    fading: Literal["none", "rician", "rayleigh"] = setting("none", "The kind of fading. Its mean power is 1")
    rician_k: float = setting(
        10,
        "The Rician factor, as a ratio of powers and not in dB",
        ge=0,
        le=1e6,
        needs=("radio.fading", "rician"),
    )
    phase_error_deg: float = setting(
        0,
        "The standard deviation of the devices' Gaussian [phase error](channel.md#phase-error)",
        ge=0,
        le=180,
    )
    symbol_rate_hz: float = setting(1e6, "The symbol rate, which decides the devices' energy", ge=1, le=1e12)
    antennas: int = setting(
        1, "The number of antennas in [the server's array](receivers.md#an-array), L", ge=1, le=256
    )
    fading_lasts: Literal["slot", "round"] = setting(
        "slot",
        "With `round`, a server that stands still has [block fading](receivers.md#fades-that-last)",
        needs=("radio.fading", "rician", "rayleigh"),
    )
    csi_error_db: float | None = setting(
        None,
        "The power of [the channel estimate's error](receivers.md#estimates), relative to the channel's "
        "power",
        ge=-200,
        le=60,
    )
    pilot_symbols: int | None = setting(
        None,
        "The pilot symbols for each device and slot, in place of `csi-error-db`. They count as costs",
        ge=1,
        le=10**9,
    )
    downlink_snr_db: float | None = setting(
        None,
        "The SNR of [the model's broadcast](receivers.md#a-noisy-broadcast). By default there is no noise",
        ge=-60,
        le=200,
    )
    map: str | None = setting(
        None, "[Heights or buildings' outlines](maps.md), in place of `terrain`", kind="path"
    )
    gains_file: str | None = setting(
        None,
        "[Traced or measured gains](maps.md#a-file-of-gains). With a map too, this is the truth",
        kind="path",
    )
    carrier_hz: float = setting(2.4e9, "For diffraction. It does not change `gain-db`", ge=1e6, le=1e12)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.csi_error_db is not None and self.pilot_symbols:
            raise ValueError(
                "Set radio.csi-error-db or radio.pilot-symbols, not both: each sets the estimates' error"
            )
        return self

    @property
    def estimates(self) -> bool:
        """Whether the server knows the channel only from estimates."""
        return self.csi_error_db is not None or self.pilot_symbols is not None

    @property
    def has_vectors(self) -> bool:
        """Whether the channel is drawn with its phase on each antenna, and not only as a size."""
        return self.antennas > 1 or self.estimates

    @property
    def noise_power_w(self) -> float:
        """σ², the power of the complex noise on one symbol."""
        return dbm_to_watts(self.noise_dbm)

    @property
    def gain_at_1m(self) -> float:
        """√(ϱP₀), the amplitude received one metre from a device at full power."""
        return math.sqrt(db_to_ratio(self.gain_db) * self.power_w)

    @property
    def has_place(self) -> bool:
        """Whether the gains are those of a real place."""
        return bool(self.map or self.gains_file)

    @property
    def blocks_at_random(self) -> bool:
        """Whether links are blocked by the terrain's statistics."""
        return self.terrain != "free-space" and not self.has_place

    @property
    def blocks_by_place(self) -> bool:
        """Whether links are blocked, and stay so while the server stays where it is."""
        return self.blocks_at_random and self.blocking == "by-place"

    @property
    def is_steady(self) -> bool:
        """Whether the size of a gain stays the same while the server stays where it is."""
        return self.fading == "none" and (not self.blocks_at_random or self.blocks_by_place)

    @property
    def is_random(self) -> bool:
        """Whether the gains in flight differ from those that were planned on."""
        return self.blocks_at_random or self.fading != "none" or self.phase_error_deg > 0 or self.estimates
