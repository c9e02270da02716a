"""The parts of one run, built from its settings. Building them is also the check that the run can start."""

import io
from pathlib import Path

import torch
from flwr.app import ArrayRecord

from uavfl.channel.site import Site
from uavfl.client.arrays import load, record_of, tensors_of
from uavfl.client.data.loading import load_data
from uavfl.client.data.splits import split
from uavfl.client.evaluation import evaluate
from uavfl.client.models import build_model
from uavfl.client.settings import ClientSettings
from uavfl.core.errors import InputError
from uavfl.core.machine import workers
from uavfl.core.plugins import Objects, is_reference
from uavfl.core.storage import replacing
from uavfl.server.capacity import check_memory
from uavfl.server.config.settings import Settings
from uavfl.strategy.base import ResumableStrategy
from uavfl.strategy.baseline import Baseline, flower_strategy
from uavfl.strategy.catalogue import ERROR_FREE, find_planner
from uavfl.strategy.uav import UavStrategy
from uavfl.strategy.uplinks.analogue import AnalogueUplink
from uavfl.strategy.uplinks.base import Uplink
from uavfl.strategy.uplinks.ideal import IdealUplink


class Experiment:
    """The devices' settings, the global model as `arrays`, the strategy, and the test."""

    def __init__(self, settings: Settings, site: Site, objects: Objects) -> None:
        self.settings, self.site, self.objects = settings, site, objects
        self._data = load_data(settings.data, objects)
        self.client_settings = ClientSettings(
            seed=settings.seed,
            villages=tuple(site.villages.tolist()),
            fingerprint=self._data.fingerprint,
            data=settings.data,
            train=settings.train,
            faults=settings.faults,
        )
        split(self._data.train.labels.numpy(), self.client_settings.villages, settings.data, settings.seed)
        self._model = build_model(settings.train, self._data, settings.seed, objects)
        self._tensors = tensors_of(self._model)
        if odd := [name for name, tensor in self._tensors.items() if not _is_plain(tensor)]:
            raise InputError(f"train.model: {odd[0]} must be a tensor of real numbers that NumPy can hold.")
        self.entries = sum(tensor.numel() for tensor in self._tensors.values())
        check_memory(settings, self.entries)
        self.arrays, self.fingerprint = record_of(self._tensors), self._data.fingerprint
        self.strategy = self._strategy(objects)

    def evaluate(self, arrays: ArrayRecord) -> dict[str, float]:
        """Return a model's accuracy and loss on the test set."""
        load(self._tensors, arrays)
        # A user's model may keep state or draw random numbers, so it is not shared between threads.
        threads = 1 if is_reference(self.settings.train.model) else workers()
        return evaluate(self._model, self._data.test, threads)

    def save_model(self, file: Path) -> None:
        """Save the global model's `state_dict`, for `torch.load`."""
        load(self._tensors, self.arrays)
        state = {name: tensor.cpu().contiguous() for name, tensor in self._model.state_dict().items()}
        with replacing(file) as stream, io.BytesIO() as content:  # torch would hide a full disk's OSError.
            torch.save(state, content)
            stream.write(content.getvalue())

    def _strategy(self, objects: Objects) -> ResumableStrategy:
        settings, devices = self.settings, len(self.site.ids)
        trained = frozenset(name for name, tensor in self._tensors.items() if tensor.requires_grad)
        planner = find_planner(settings.strategy, objects)
        if planner is None and settings.strategy != ERROR_FREE:
            untrained = [name for name in self._tensors if name not in trained]
            inner = flower_strategy(settings.strategy, settings.baseline, objects)
            return Baseline(inner, devices, untrained, settings.seed)
        uplink: Uplink = IdealUplink()
        if planner:
            uplink = AnalogueUplink(
                planner, self.site, settings.flight, settings.radio, settings.planner, settings.seed
            )
        return UavStrategy(uplink, devices, trained, settings.train.lr, settings.nodes.wait_seconds)


def _is_plain(tensor: object) -> bool:
    return isinstance(tensor, torch.Tensor) and not tensor.is_complex() and tensor.dtype != torch.bfloat16
