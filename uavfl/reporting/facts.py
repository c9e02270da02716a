"""What can be said of one strategy at one point of the sweep."""

from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from uavfl.core.plugins import is_reference
from uavfl.reporting.assumptions import given_for_nothing
from uavfl.reporting.records import Group, Record
from uavfl.server.config.effects import acts
from uavfl.server.config.keys import DEFAULTS, PATH_KEYS, USAGE
from uavfl.server.config.loading import values_of
from uavfl.strategy.catalogue import FLOWER_STRATEGIES, entry_of
from uavfl.strategy.planners import PLANNERS

# These change no result, or only in ways that a paper would not state.
UNSAID = ("flight.autopilot", "train.use-gpu", "train.batched", "train.metrics", "data.read")
# uavfl's own strategies obey these, and a Flower strategy does not.
SERVERS_STEP = ("server.optimiser", "server.lr")


class Facts:
    """A group's settings by key. It notes which are read, so that the rest can be listed.

    `strategy` and `scheme` are those that carried the updates. `rounds` and `seed` are tuples, of the runs
    that count. `trials` is how many finished, and `app` names a user's Flower app.
    """

    def __init__(self, group: Group, record: Record) -> None:
        self.group, self.record, self._folder = group, record, group.drawn[0].folder
        self._summary = self._folder.summary()
        self._settings = values_of(self._folder.settings) | {"strategy": self._folder.link}
        self._settings |= group.drawn[0].wrapped_scheme
        self._read = {*UNSAID, "seed", "scheme.name"}
        lengths = {run.rounds if run.is_done else run.folder.settings.rounds for run in group.drawn}
        swept = dict(group.point)
        self._values = self._settings | {
            **{key: Path(path).name for key in PATH_KEYS if (path := swept.get(key, self._settings[key]))},
            "rounds": tuple(sorted(lengths)),
            "seed": tuple(run.folder.settings.seed for run in group.drawn),
            "scheme": self._settings["scheme.name"],
            "trials": len(group.finished),
            "app": self._summary.get("app"),
            "is-wrapped": "link" in self._summary,
        }

    def __getitem__(self, key: str) -> Any:
        self._read.add(key)
        return self._values[key]

    def covers(self, *keys: str) -> None:
        """Note that a sentence tells what these settings do, though it does not read them here."""
        self._read.update(keys)

    @property
    def unread(self) -> list[str]:
        """The settings that act and are not at their defaults, though nothing has asked for them."""
        return [
            key
            for key, value in self._settings.items()
            if key not in self._read and (key in self.record.sweep or value != DEFAULTS.get(key))
            if not (key in USAGE and USAGE[key]["resumable"]) and acts(key, self._settings)
            if not (self["app"] and key.startswith(("data.", "train.", "server.", "baseline.")))
            if self.is_on_air or not key.startswith(("flight.", "radio.", "planner."))
            if not (key in SERVERS_STEP and (self["is-wrapped"] or self.takes_whole_models))
            if not (key.startswith("scheme.") and self.takes_whole_models)
        ]

    @property
    def takes_whole_models(self) -> bool:
        """Whether it is a Flower strategy on an ideal link, on which no scheme acts."""
        name = self["strategy"]
        return name in FLOWER_STRATEGIES or (is_reference(name) and not self.is_on_air)

    @cached_property
    def is_on_air(self) -> bool:
        """Whether updates go by radio. Of a user's strategy, only its rounds can tell."""
        return self["strategy"] in PLANNERS or self._has("airtime_seconds")

    @cached_property
    def is_analogue(self) -> bool:
        """Whether devices send at once. Of a user's code, only its plans can tell."""
        if self.is_built_in or not self.is_on_air:
            return self.is_on_air and not entry_of(self["strategy"]).is_digital
        last = self._folder.last_plan()
        return bool(last and last[1].zeta.any())

    @cached_property
    def is_built_in(self) -> bool:
        """Whether no code of a user's has a say in the plan, as a scheme of theirs may."""
        return not (is_reference(self["strategy"]) or is_reference(self["scheme"]))

    @cached_property
    def flies(self) -> bool:
        """Whether the server is a UAV."""
        if self.is_built_in or not self._has("airtime_seconds"):
            return str(self["strategy"]).startswith("uav-") and self["strategy"] in PLANNERS
        return self._has("uav_energy_j")

    @property
    def notes(self) -> list[str]:
        """What the run recorded for a reader of its results."""
        return list(self._summary.get("notes", []))

    def was_given(self, gift: str) -> bool:
        """Return whether the run had one of the things in `assumptions` for nothing."""
        return any(sentence.lower().startswith(gift.lower()) for sentence in self._gifts)

    @cached_property
    def _gifts(self) -> list[str]:
        return given_for_nothing(Record("run", [Group(self.group.strategy, (), self.group.drawn[:1])]))

    def _has(self, column: str) -> bool:
        return any(np.nansum(run.columns[column]) > 0 for run in self.group.runs)
