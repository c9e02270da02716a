"""The parts of one run, built from its settings. Building them is also the check that the run can start."""

import io
from collections.abc import Iterable

import torch
from flwr.app import ArrayRecord

from channel.errors import InputError
from channel.site import Site
from client.arrays import load, record_of, tensors_of
from client.data.loading import forget_data, load_data
from client.data.splits import split
from client.models import build_model
from client.plugins import Given, is_reference
from client.settings import Task
from server.capacity import check_memory, workers
from server.evaluation import evaluate
from server.settings import Settings
from strategy.base import ResumableStrategy
from strategy.baseline import Baseline, flower_strategy
from strategy.catalogue import ERROR_FREE, find_planner
from strategy.uav import UavStrategy
from strategy.uplink import Uplink


class Experiment:
    """The task for the devices, the initial model, the strategy, and the test."""

    def __init__(self, settings: Settings, site: Site, given: Given) -> None:
        self.settings, self.site = settings, site
        self._data = load_data(settings.data, given)
        self.task = Task(
            seed=settings.seed,
            villages=tuple(site.villages.tolist()),
            fingerprint=self._data.fingerprint,
            data=settings.data,
            train=settings.train,
            faults=settings.faults,
        )
        split(self._data.train.labels.numpy(), self.task.villages, settings.data, settings.seed)
        self._model = build_model(settings.train, self._data, settings.seed, given)
        self._tensors = tensors_of(self._model)
        if odd := [name for name, tensor in self._tensors.items() if not _is_plain(tensor)]:
            raise InputError(f"train.model: {odd[0]} must be a tensor of real numbers that NumPy can hold.")
        self.entries = sum(tensor.numel() for tensor in self._tensors.values())
        check_memory(settings, self.entries)
        self.initial_arrays = record_of(self._tensors)
        self.strategy = self._strategy(given)

    def evaluate(self, arrays: ArrayRecord) -> dict[str, float]:
        """Return a model's accuracy and loss on the test set."""
        load(self._tensors, arrays)
        # A user's model may keep state or draw random numbers, so it is not shared between threads.
        return evaluate(
            self._model, self._data.test, 1 if is_reference(self.settings.train.model) else workers()
        )

    def model_file(self, arrays: ArrayRecord) -> bytes:
        """Return a model as the content of a file for `torch.load`: its `state_dict`."""
        load(self._tensors, arrays)
        content = io.BytesIO()
        torch.save(
            {name: tensor.cpu().contiguous() for name, tensor in self._model.state_dict().items()}, content
        )
        return content.getvalue()

    def _strategy(self, given: Given) -> ResumableStrategy:
        settings, devices = self.settings, len(self.site.ids)
        trained = frozenset(name for name, tensor in self._tensors.items() if tensor.requires_grad)
        planner = find_planner(settings.strategy, given)
        if planner is None and settings.strategy != ERROR_FREE:
            untrained = [name for name in self._tensors if name not in trained]
            inner = flower_strategy(settings.strategy, settings.baseline, given)
            return Baseline(inner, devices, untrained, settings.seed)
        uplink = None
        if planner:
            uplink = Uplink(
                planner, self.site, settings.flight, settings.radio, settings.planner, settings.seed
            )
        return UavStrategy(uplink, devices, trained, settings.train.lr, settings.nodes.wait_seconds)


def check_runs(runs: Iterable[tuple[Settings, Site]], given: Given) -> None:
    """Raise `InputError` unless every run can start. Parts that runs share are built once."""
    forget_data()
    seen: set[object] = set()
    for settings, site in runs:
        parts = {
            settings.strategy,
            (settings.seed, settings.data, settings.train.model, site.villages.tobytes()),
        }
        if not parts <= seen:
            Experiment(settings, site, given)
            seen |= parts


def _is_plain(tensor: object) -> bool:
    return isinstance(tensor, torch.Tensor) and not tensor.is_complex() and tensor.dtype != torch.bfloat16
