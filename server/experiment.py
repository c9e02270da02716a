"""The parts of one run, built from its settings. Building them is also the check that the run can start."""

import io
from pathlib import Path
from typing import Any

import numpy as np
import torch
from flwr.app import ArrayRecord, ConfigRecord

from uavfl.channel.site import Site
from uavfl.client.arrays import record_of, tensors_of, view
from uavfl.client.building import build_model
from uavfl.client.checks import (
    batching_fault,
    check_single_examples,
    check_step,
    model_warnings,
    tried_test,
    unused_keys,
)
from uavfl.client.data.examples import LazyExamples
from uavfl.client.data.loading import load_data
from uavfl.client.data.sharing import shares_of
from uavfl.client.evaluation import evaluate
from uavfl.client.schedule import check_schedule
from uavfl.client.settings import OWN_SPLIT_NOTE, PLAIN, ClientSettings, TrainSettings
from uavfl.core.arrays import Vector
from uavfl.core.machine import workers
from uavfl.core.plugins import Objects, is_reference
from uavfl.core.storage import replacing
from uavfl.server.capacity import check_memory
from uavfl.server.config.parts import build_uplink
from uavfl.server.config.settings import Settings
from uavfl.server.config.wrapped import wrapper_in
from uavfl.server.store.folder import column_of
from uavfl.server.store.metric_names import check_metric_name, renamed_metrics
from uavfl.server.threats import WRAPPED_ATTACK, attack_notes, check_threats
from uavfl.server.wrapped_run import WrappedRun
from uavfl.strategy.base import ResumableStrategy, attributes_of, restore_attributes, shaped_like
from uavfl.strategy.baseline import Baseline
from uavfl.strategy.catalogue import ERROR_FREE, OwnPlanner
from uavfl.strategy.flower_strategies import flower_strategy, strategy_warnings
from uavfl.strategy.optimiser import Optimiser
from uavfl.strategy.scheme import overrides
from uavfl.strategy.schemes import SCHEMES
from uavfl.strategy.uav import UavStrategy


class Experiment:
    """The devices' settings, the global model as `arrays`, the strategy, and the test.

    `warnings` says what of a user's code may not work as meant. `config` goes to the strategy in every round,
    and keeps what that writes in it, as under Flower's own `start`. `notes` are for a reader of the results,
    and `figures` are the names of what the test measures.
    """

    def __init__(self, settings: Settings, site: Site, objects: Objects) -> None:
        self.settings, self.site, self.objects = settings, site, objects
        self._data = load_data(settings.data, objects, settings.train.loss)
        self.fingerprint, self.config = self._data.fingerprint, ConfigRecord()
        self.warnings, self.notes = list(self._data.warnings), [OWN_SPLIT_NOTE] * bool(self._data.devices)
        shares = shares_of(self._data, site.villages.tolist(), settings.data, settings.seed, objects)
        self._model = build_model(settings.train, self._data, settings.seed, objects)
        tensors = tensors_of(self._model.module)
        self.entries = sum(tensor.numel() for tensor in tensors.values())
        check_memory(settings, self.entries)
        self.arrays, self._earlier = record_of(tensors), list[ArrayRecord]()
        self._test_notes: list[str] = []
        self._point_out(unused_keys(self._model, self._data) + _without_examples(shares, site))
        check_schedule(settings.train.lr_schedule, settings.rounds, objects)
        self.figures = self._tried_figures()
        self._uplink, name = build_uplink(settings, site, objects), settings.scheme.name
        self._planner, scheme = (
            self._uplink.planner,
            settings.scheme.model_copy(update={"name": SCHEMES.get(name, name)}),
        )
        check_threats(settings, self._model.module, self._data, has_planner=self.has_planner)
        self._point_out(attack_notes(settings))
        self.client_settings = ClientSettings(
            seed=settings.seed,
            villages=tuple(site.villages.tolist()),
            fingerprint=self.fingerprint,
            data=settings.data,
            train=self._tried_training(shares),
            faults=settings.faults,
            rounds=settings.rounds,
            scheme=scheme if overrides(self._uplink.scheme, "encode") else None,
            attack=settings.attack,
        )
        self.strategy = self._strategy(
            frozenset(name for name, tensor in tensors.items() if tensor.requires_grad)
        )

    @property
    def has_planner(self) -> bool:
        """Whether the updates travel over the air."""
        return self._planner is not None

    def advance(self, round_number: int, model: ArrayRecord) -> None:
        """Make a round's model the global one. The untrained model is never part of a mean."""
        earlier = [self.arrays, *self._earlier] if round_number > 1 else []
        self.arrays, self._earlier = model, earlier[: self.settings.server.average_rounds - 1]

    def averaged(self) -> ArrayRecord:
        """Return the model to test and save: the mean of the last rounds', with the latest one's counters."""
        if not self._earlier:
            return self.arrays
        models = [self.arrays, *self._earlier]
        means = {
            name: np.asarray(sum(view(model[name]).astype(float) for model in models)) / len(models)
            for name, array in self.arrays.items()
            if np.dtype(array.dtype).kind == "f"
        }
        floats = ArrayRecord({name: self.arrays[name] for name in means})
        return ArrayRecord({**self.arrays, **shaped_like(floats, means)})

    def evaluate(self, arrays: ArrayRecord) -> dict[str, float]:
        """Return a model's figures on the test set."""
        # A user's code may keep state or draw random numbers, so it is not shared between threads.
        training, is_lazy = self.settings.train, isinstance(self._data.test, LazyExamples)
        threads = (
            1 if is_reference(training.model) or training.loss or training.metrics or is_lazy else workers()
        )
        with self._model.loaded(arrays):
            figures, note = evaluate(self._model, self._data.test, threads)
        if note and note not in (*self.notes, *self._test_notes):
            self._test_notes.append(note)
        return {column_of(name): value for name, value in figures.items()}

    def save_model(self, file: Path) -> None:
        """Save the averaged model's `state_dict`, for `torch.load`."""
        with self._model.loaded(self.averaged()), replacing(file) as stream, io.BytesIO() as content:
            state = self._model.module.state_dict()
            torch.save({name: tensor.cpu().contiguous() for name, tensor in state.items()}, content)
            stream.write(content.getvalue())  # torch itself would hide a full disk's OSError.

    def state(self) -> dict[str, Any]:
        """Return all but the model that one round hands to the next."""
        owner = self._planner.owner if isinstance(self._planner, OwnPlanner) else None
        planner = {} if owner is None else attributes_of(owner, "planner.")
        return self.strategy.state() | planner | {"config": dict(self.config), "earlier": self._earlier}

    def restore(self, state: dict[str, Any]) -> None:
        """Undo `state`."""
        self.config, self._earlier = ConfigRecord(state.get("config", {})), state.get("earlier", [])
        if isinstance(self._planner, OwnPlanner) and self._planner.owner is not None:
            restore_attributes(self._planner.owner, "planner.", state)
        self.strategy.restore(state)

    def last_notes(self) -> list[str]:
        """Return what the tests of the trained model showed, and that of the untrained one did not."""
        return self._test_notes

    def _point_out(self, notes: list[str]) -> None:
        self.notes += notes
        self.warnings += notes

    def _tried_figures(self) -> list[str]:
        training = self.settings.train
        if not (training.loss or training.optimiser or training.metrics):
            return ["accuracy", "loss"]
        figures, note = tried_test(self._model, self.arrays, self._data.test)
        check_step(self._model, self.arrays, self._data.train.sample, training.lr_schedule != "constant")
        for name in figures:
            check_metric_name(name)
        self._point_out(([note] if note else []) + renamed_metrics(figures))
        return list(map(column_of, figures))

    def _tried_training(self, shares: list[Vector]) -> TrainSettings:
        """Try the model out, and return how the devices can train it."""
        training, trial = self.settings.train, (self._model, self.arrays, self._data.test.sample)
        check_single_examples(*trial, shares, self.settings.data, training)
        if is_reference(training.model):
            self.warnings += model_warnings(*trial)
        is_lazy = isinstance(self._data.train, LazyExamples)
        # A user's code may treat a rare example apart, as it does padding, so it is tried on more of them.
        probe = (
            self._model,
            self.arrays,
            self._data.train,
            16 if is_reference(training.model) or training.loss else 4,
        )
        if training.batched and (fault := "its data are read lazily" if is_lazy else batching_fault(*probe)):
            what = "task" if is_lazy or training.loss or training.optimiser else "model"
            self.warnings.append(
                f"train.batched can't serve this {what}, so devices train one by one: {fault}."
            )
            return training.model_copy(update={"batched": False})
        return training

    def _strategy(self, trained: frozenset[str]) -> ResumableStrategy:
        settings, devices = self.settings, len(self.site.ids)
        if self._planner is None and settings.strategy != ERROR_FREE:
            inner = flower_strategy(settings.strategy, settings.baseline, settings.seed, self.objects)
            self.warnings += strategy_warnings(inner)
            if settings.strategy == "krum":
                vars(inner)["num_malicious_nodes"] = settings.attack.count(devices)
            if wrapper := wrapper_in(inner):
                self._point_out([WRAPPED_ATTACK] * bool(settings.attack.count(devices)))
                return WrappedRun(inner, wrapper, (settings, self.site, self.objects), self.arrays, trained)
            if settings.scheme.name != PLAIN:
                self.notes.append(
                    f"{settings.strategy} takes whole models, so scheme.name has no effect on it."
                )
                self.warnings.append(self.notes[-1])
            return Baseline(
                inner, devices, [name for name in self.arrays if name not in trained], settings.seed
            )
        optimiser = Optimiser(settings.server)
        self.warnings += optimiser.warnings
        return UavStrategy(
            self._uplink, devices, trained, settings.train.lr, settings.nodes.wait_seconds, optimiser
        )


def _without_examples(shares: list[Vector], site: Site) -> list[str]:
    ids = [name for name, share in zip(site.ids, shares, strict=True) if not len(share)]
    names = ", ".join(ids[:10]) + (f" and {len(ids) - 10:,} more" if len(ids) > 10 else "")
    return [f"These devices have no examples, and sit out every round: {names}."] if ids else []
