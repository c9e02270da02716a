"""The server's optimiser, which takes the estimated change of the model as its gradient."""

from typing import Any

import numpy as np

from uavfl.core.arrays import Vector
from uavfl.strategy.settings import ServerSettings

MOMENTUM = 0.9
SQUARES_MEMORY = 0.999
EPSILON = 1e-8


class Optimiser:
    """SGD, heavy-ball momentum or Adam, each as `torch.optim` has it. A checkpoint must keep `state`."""

    def __init__(self, settings: ServerSettings) -> None:
        self.settings = settings
        self.state: dict[str, Any] = {}

    def step(self, gradient: Vector) -> Vector:
        """Return what to take from the weights."""
        if self.settings.optimiser == "sgd":
            return self.settings.lr * gradient
        velocity = MOMENTUM * self.state.get("velocity", 0) + gradient
        if self.settings.optimiser == "momentum":
            self.state = {"velocity": velocity}
            return self.settings.lr * velocity
        squares = SQUARES_MEMORY * self.state.get("squares", 0) + (1 - SQUARES_MEMORY) * gradient**2
        steps = self.state.get("steps", 0) + 1
        self.state = {"velocity": velocity, "squares": squares, "steps": steps}
        mean = velocity * (1 - MOMENTUM) / (1 - MOMENTUM**steps)
        return self.settings.lr * mean / (np.sqrt(squares / (1 - SQUARES_MEMORY**steps)) + EPSILON)

    @property
    def warnings(self) -> list[str]:
        """What looks amiss in the settings."""
        if self.settings.optimiser != "adam" or self.settings.lr < 1:
            return []
        return [
            f"Adam moves every weight by about server.lr a round, which is {self.settings.lr:g}. "
            "Try server.lr=0.01."
        ]
