"""Users' schemes, some of them faulty, which settings name as `tests.strategy.own_schemes:Name`."""

from dataclasses import dataclass, replace

import numpy as np

import uavfl


class Nothing(uavfl.Scheme):
    def encode(self, update, device):
        return update

    def plan(self, problem):
        return super().plan(problem)

    def decode(self, received, server):
        return received.mean


class Loud(uavfl.Scheme):
    times: float = 1024

    def encode(self, update, device):
        return self.times * update

    def decode(self, received, server):
        return received.mean / self.times


@dataclass(frozen=True)
class Front(uavfl.Scheme):
    first_entries: int = 1000

    def encode(self, update, device):
        return update[: self.first_entries]

    def decode(self, received, server):
        return np.pad(received.mean, (0, server.entries - self.first_entries))


class Remembering(uavfl.Scheme):
    """It draws on every generator, and keeps every kind of value on both sides."""

    share: float = 0.5

    def encode(self, update, device):
        memory, kept = device.memory, device.shared_rng.random(update.size) < self.share
        assert type(memory.setdefault("replies", 0)) is int
        assert type(memory.setdefault("scale", np.float32(1))) is np.float32
        total = memory["scale"] * update + memory.get("residual", 0) / (1 + memory["replies"])
        memory.update(residual=total * ~kept, replies=memory["replies"] + 1)
        return total[kept] * device.rng.uniform(0.9, 1.1) * np.random.uniform(0.9, 1.1)  # noqa: NPY002

    def decode(self, received, server):
        update = np.zeros(server.entries)
        update[server.shared_rng.random(server.entries) < self.share] = received.mean
        server.memory["velocity"] = server.memory.get("velocity", 0) / 2 + update
        return server.memory["velocity"] * server.rng.uniform(0.9, 1) * np.random.uniform(0.9, 1)  # noqa: NPY002


class HalvedZeta(uavfl.Scheme):
    def plan(self, problem):
        plan = super().plan(problem)
        return replace(plan, zeta=plan.zeta / 2, notes={"written": plan.zeta / 2})


class Faulty(uavfl.Scheme):
    fault: str

    def encode(self, update, device):
        if device.number != 2:
            return update
        device.memory["kept"] = {"object": object(), "list": [1]}.get(self.fault, 0)
        faults = {"matrix": update[None], "short": update[1:], "nan": update * np.nan, "complex": 1j * update}
        return 1 / 0 if self.fault == "raises" else (faults | {"none": None}).get(self.fault, update)

    def plan(self, problem):
        plan = super().plan(problem)
        louder = {
            "loud": replace(plan, amplitude=2 * plan.amplitude),
            "loud-in-flight": replace(plan, adapt=lambda _: (2 * plan.amplitude, plan.zeta)),
            "moved": replace(plan, path=plan.path + 1),
        }
        return louder.get(self.fault, plan)

    def decode(self, received, server):
        server.memory["kept"] = print if self.fault == "server-object" else 0
        faults = {"decoded-short": received.mean[1:], "decoded-nan": received.mean * np.inf}
        return received.combine([1]) if self.fault == "combine" else faults.get(self.fault, received.mean)


class Hoarding(uavfl.Scheme):
    def __init__(self):
        self.residuals = {}

    def encode(self, update, device):
        self.residuals[device.number] = update
        return update
