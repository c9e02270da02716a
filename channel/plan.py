"""A plan: what the air is asked to carry out, and the limits that it holds the devices to."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from uavfl.channel.energy import budgeted_slots, mean_power_w
from uavfl.channel.inversion import Inversion
from uavfl.channel.settings import FlightSettings, RadioSettings
from uavfl.core.arrays import Matrix, Vector


@dataclass(frozen=True)
class Plan:
    """One round's flight of N slots.

    Attributes:
        path: N + 1 points in metres; slot n is heard at `path[n]`, from n = 1.
        amplitude: A, devices by slots, as a fraction of full amplitude, from −1 to 1.
        zeta: The coefficient of each slot, in SI units.
        flies: False for a server on a mast, which stands anywhere and spends nothing on propulsion.
        notes: Numbers and words for the run's record, such as why a solver stopped.
        warning: Something that the user must be told.
        memory: Numbers and arrays that come back in the next round's `Problem.memory`.
        inversion: Sampled rounds of a plan that adapts, from which its error is predicted.
        adapt: Returns the A and ζ to use, given the gains at full power that occur, devices by slots.
        is_digital: Whether devices take turns to send bits. A is then the root mean square over each slot.
        provisional_zeta: While `zeta` equals this, it stands in for the one that is solved in flight.
        beams: With an array, a unit vector for each slot, slots by antennas. None is the first antenna alone.
        provisional_beams: While `beams` is this very array, the server may follow the channel in flight.
    """

    path: Matrix
    amplitude: Matrix
    zeta: Vector
    flies: bool = True
    notes: Mapping[str, Any] = field(default_factory=dict)
    warning: str | None = None
    memory: Mapping[str, Any] = field(default_factory=dict)
    inversion: Inversion | None = None
    adapt: Callable[[Matrix], tuple[Matrix, Vector]] | None = None
    is_digital: bool = False
    provisional_zeta: Vector | None = field(default=None, repr=False)
    beams: Matrix | None = None
    provisional_beams: Matrix | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if self.adapt and self.provisional_zeta is None:
            object.__setattr__(self, "provisional_zeta", np.array(self.zeta))

    @property
    def has_own_zeta(self) -> bool:
        """Whether its author wrote ζ, which is then used as given."""
        return self.provisional_zeta is None or not np.array_equal(self.zeta, self.provisional_zeta)


def broken_limit(plan: Plan, devices: int, flight: FlightSettings, radio: RadioSettings) -> str | None:
    """Return why the devices can't send as a plan says, or None if they can."""
    slots = plan.zeta.size
    if plan.zeta.ndim != 1 or not 1 <= slots <= flight.slots:
        return f"zeta has shape {plan.zeta.shape}, but a flight has from 1 to {flight.slots} slots"
    if plan.path.shape != (slots + 1, 2) or plan.amplitude.shape != (devices, slots):
        return (
            f"{slots} slots need a path of shape {(slots + 1, 2)} and amplitudes of shape "
            f"{(devices, slots)}, not {plan.path.shape} and {plan.amplitude.shape}"
        )
    if not all(np.isfinite(part).all() for part in (plan.path, plan.amplitude, plan.zeta)):
        return "it holds NaN or infinity"
    if plan.beams is not None and (
        np.shape(plan.beams) != (slots, radio.antennas)
        or not np.allclose(np.linalg.norm(plan.beams, axis=1), 1)
    ):
        return f"beams must have the shape {(slots, radio.antennas)}, and each must have unit length"
    loudest = np.linalg.norm(plan.amplitude, axis=0) if plan.is_digital else np.abs(plan.amplitude)
    if loudest.max() > 1 + 1e-9:
        return f"an amplitude of {loudest.max():g} exceeds the power limit of 1"
    mean_w = mean_power_w(plan.amplitude, budgeted_slots(slots, flight, radio), radio)
    if radio.mean_power_w and mean_w > radio.mean_power_w * (1 + 1e-8):
        return (
            f"a mean power of {mean_w:g} W exceeds radio.mean-power-w ({radio.mean_power_w:g}); "
            "problem.plan(path, amplitude) turns amplitudes down to fit"
        )
    return None
