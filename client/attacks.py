"""Attackers: devices that poison what they send, and make it count for more than their share."""

from collections.abc import Container, Mapping
from typing import Any, NamedTuple, cast

import numpy as np
import torch
from flwr.app import ArrayRecord, RecordDict

from uavfl.channel.privacy import CLIP
from uavfl.channel.signals import normalise
from uavfl.client.arrays import array_of, view
from uavfl.client.data.examples import Source
from uavfl.client.encoding import IGNORES_REPORTS
from uavfl.client.nested import Nested
from uavfl.client.replies import JAMS, LOUDNESS, SKETCH, UPDATE
from uavfl.client.settings import AttackSettings
from uavfl.core.randomness import stream


def attackers_of(attack: AttackSettings, devices: int, seed: int) -> frozenset[int]:
    """Return the attackers' numbers. Under one seed, those of a smaller share are among a larger one's."""
    return frozenset(stream(seed, "attackers").permutation(devices)[: attack.count(devices)].tolist())


class FlippedLabels(NamedTuple):
    """Training examples in which the class y has become `classes` − 1 − y."""

    examples: Source
    classes: int

    def batch(self, indices: torch.Tensor | slice, device: torch.device) -> tuple[Nested, Nested]:
        """Return inputs, and their false labels. After MixUp, a label has a share for each class."""
        inputs, labels = self.examples.batch(indices, device)
        return inputs, labels.flip(1) if labels.ndim == 2 else self.classes - 1 - labels


def poison_model(
    reply: RecordDict,
    model: ArrayRecord,
    trained: Container[str],
    attack: AttackSettings,
    rng: np.random.Generator,
) -> None:
    """Change a reply that holds a whole model. No power limits it, so its step is `gain` times as long."""
    arrays = reply.array_records["arrays"]
    steps = {name: view(arrays[name]) - view(model[name]).astype(float) for name in model if name in trained}
    size = np.sqrt(np.mean(np.concatenate([step.ravel() for step in steps.values()]) ** 2))
    for name, step in steps.items():
        if attack.kind == "noise":
            step = size * rng.standard_normal(step.shape)
        factor = -attack.gain if attack.kind == "sign-flip" else attack.gain
        with np.errstate(over="ignore"):  # The server turns away a reply that has overflowed.
            arrays[name] = array_of((view(model[name]) + factor * step).astype(arrays[name].dtype))


def poison_signal(
    reply: RecordDict, asked: Mapping[str, Any], attack: AttackSettings, rng: np.random.Generator
) -> None:
    """Change a reply that holds a signal and its report. The signal's power stays within that of any other.

    A false report has the server itself give the attacker its gain. Failing that, the attacker sends louder.
    """
    arrays, report = reply.array_records["arrays"], cast(dict[str, float], reply["metrics"])
    if attack.kind == "sign-flip":
        arrays.update({name: array_of(-view(arrays[name])) for name in (UPDATE, SKETCH) if name in arrays})
        report["mean"] = -report["mean"]
    elif attack.kind == "noise":  # Its sketch stays that of the honest update.
        arrays[UPDATE] = array_of(normalise(rng.standard_normal(arrays[UPDATE].shape)).values)
    lies = attack.lies and CLIP not in asked  # Under privacy there is no report.
    if lies:
        report["mean"], report["std"] = attack.gain * report["mean"], attack.gain * report["std"]
    if not lies or IGNORES_REPORTS in asked:
        report[LOUDNESS] = attack.gain
    if attack.jams:
        report[JAMS] = 1
