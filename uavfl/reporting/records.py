"""A run or a study, read once and sorted into groups of trials."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from uavfl.core.arrays import Vector
from uavfl.reporting.words import printable, setting_text
from uavfl.server.store.folder import COLUMNS, RunFolder, own_metrics
from uavfl.studies.folder import Candidate, StudyFolder

# The swept keys with their values. It is empty where nothing is swept.
Point: TypeAlias = tuple[tuple[str, Any], ...]

TIMINGS = ("plan_seconds", "round_seconds")
WRAPPED_SCHEME = re.compile(r"over_the_air was given the scheme (.+)\. Only that strategy uses it\.")


@dataclass(frozen=True)
class Run:
    """One trial. `columns` is metrics.csv, with NaN for an empty cell. A stopped run counts as done."""

    folder: RunFolder
    trial: int
    is_done: bool
    columns: dict[str, Vector]

    @classmethod
    def read(cls, folder: RunFolder, trial: int = 0) -> "Run":
        """Read a run's rounds."""
        is_done, rows = folder.is_done or folder.is_stopped, folder.rows()
        names = rows[0] if rows else COLUMNS
        columns = {name: np.array([row[name] for row in rows], dtype=float) for name in names}
        return cls(folder, trial, is_done, columns)

    @property
    def rounds(self) -> int:
        """How many rounds are on record."""
        return len(self.columns["round"])

    @property
    def wrapped_scheme(self) -> dict[str, str]:
        """The settings of a scheme that a strategy from `over_the_air` brought. Only a note records them."""
        for note in self.folder.summary().get("notes", []):
            if match := WRAPPED_SCHEME.fullmatch(note):
                name, *fields = match[1].split(", with ")
                pairs = (field.partition(" = ") for field in fields)
                return {"scheme.name": name} | {f"scheme.{key}": value for key, _, value in pairs}
        return {}

    @property
    def scheme(self) -> str:
        """The name of its scheme."""
        return self.wrapped_scheme.get("scheme.name", self.folder.settings.scheme.name)

    @property
    def lacks_accuracy(self) -> bool:
        """Whether its tests gave a loss alone."""
        return bool(np.isnan(self.columns["accuracy"]).all() and not np.isnan(self.columns["loss"]).all())

    @property
    def is_tested(self) -> Vector:
        """Whether each round was."""
        return ~np.isnan(self.columns["loss" if self.lacks_accuracy else "accuracy"])

    def until(self, last: int) -> "Run":
        """Return the run as it stood after this round."""
        return replace(self, columns={name: values[:last] for name, values in self.columns.items()})

    @property
    def missed(self) -> int:
        """How many times a device missed a round."""
        return sum(int(row["round"]) <= self.rounds for row in self.folder.missing())


@dataclass(frozen=True)
class Group:
    """The trials of one strategy at one point of the sweep: the only runs that may be averaged.

    `strategy` is what a report calls it. `was` is the folder's name for it, if it has been renamed.
    """

    strategy: str
    point: Point
    runs: list[Run]
    was: str | None = None

    @property
    def name(self) -> str:
        """The strategy's name in the folder."""
        return self.was or self.strategy

    @property
    def finished(self) -> list[Run]:
        """The trials that have final figures."""
        return [run for run in self.runs if run.is_done]

    @property
    def drawn(self) -> list[Run]:
        """The trials behind a curve. One that stopped early would put a step in the others' mean."""
        return self.finished or self.runs


@dataclass(frozen=True)
class Record:
    """All that is reported on. `kind` is `run`, `compare`, `paper` or `journal`.

    `common_rounds` are the rounds at which runs were cut off, since they had finished at unequal lengths.
    `candidates` are the outcome of tuning.
    """

    kind: str
    groups: list[Group]
    common_rounds: tuple[int, ...] = ()
    candidates: tuple[Candidate, ...] = ()
    awaits_tuning: bool = False

    @classmethod
    def read(cls, stored: RunFolder | StudyFolder) -> "Record":
        """Read a folder. Groups keep the order in which they were asked for."""
        if isinstance(stored, RunFolder):
            return cls("run", [Group(stored.settings.strategy, (), [Run.read(stored)])])
        points: dict[Point, dict[str, Group]] = {}
        for entry, folder in stored.runs:
            point = tuple(entry.swept.items())
            groups = points.setdefault(point, {})
            group = groups.setdefault(entry.strategy, Group(entry.strategy, point, []))
            group.runs.append(Run.read(folder, entry.trial))
        every = [group for groups in points.values() for group in groups.values()]
        peers: dict[tuple[int | None, int], list[Group]] = {}
        for index, group in enumerate(every):
            # Runs of equal emulated time are meant to differ in rounds from those of other groups.
            is_timed = all(run.folder.settings.emulated_seconds for run in group.runs)
            peers.setdefault((dict(group.point).get("rounds"), index if is_timed else -1), []).append(group)
        cuts = [_level(groups, swept_rounds) for (swept_rounds, _), groups in peers.items()]
        return cls(
            stored.kind,
            every,
            tuple(cut for cut in cuts if cut),
            tuple(stored.candidates),
            stored.awaits_tuning,
        )

    @cached_property
    def runs(self) -> list[Run]:
        """Every run."""
        return [run for group in self.groups for run in group.runs]

    @cached_property
    def strategies(self) -> list[str]:
        """The strategies' labels."""
        return list(dict.fromkeys(group.strategy for group in self.groups))

    @cached_property
    def points(self) -> list[Point]:
        """The points of the sweep."""
        return list(dict.fromkeys(group.point for group in self.groups))

    @cached_property
    def sweep(self) -> dict[str, list[Any]]:
        """The values of each swept key."""
        points = [dict(point) for point in self.points]
        return {key: list(dict.fromkeys(point[key] for point in points)) for key in points[0]}

    @cached_property
    def idle_keys(self) -> list[str]:
        """The swept keys that changed no number, wherever finished runs differ in nothing else."""
        idle = []
        for key in self.sweep:
            alike: dict[object, list[Run]] = {}
            for group in self.groups:
                others = tuple(pair for pair in group.point if pair[0] != key)
                for run in group.finished:
                    alike.setdefault((group.strategy, others, run.trial), []).append(run)
            pairs = [(first, other) for first, *rest in alike.values() for other in rest]
            if pairs and all(_agree(*pair) for pair in pairs):
                idle.append(key)
        return idle

    @cached_property
    def metrics(self) -> list[str]:
        """The names of the user's own."""
        return own_metrics(name for run in self.runs for name in run.columns)

    @cached_property
    def lacks_accuracy(self) -> bool:
        """Whether some run has none, so that the loss must say which is better."""
        return any(run.lacks_accuracy for run in self.runs)

    @property
    def most_trials(self) -> int:
        """The trials of the largest group."""
        return max(len(group.runs) for group in self.groups)

    def at(self, point: Point) -> list[Group]:
        """Return the groups that have these values, whatever their others."""
        return [group for group in self.groups if set(point) <= set(group.point)]


def _agree(one: Run, other: Run) -> bool:
    names = one.columns.keys() - TIMINGS
    if one.columns.keys() != other.columns.keys():
        return False
    return all(np.array_equal(one.columns[name], other.columns[name], equal_nan=True) for name in names)


def _level(groups: list[Group], swept_rounds: int | None) -> int | None:
    """Cut finished runs of unequal length off at the last round in which all were tested, and return it."""
    runs = [run for group in groups for run in group.finished]
    lengths = {run.rounds for run in runs} | ({swept_rounds} if swept_rounds and runs else set())
    if len(lengths) < 2:
        return None
    shortest = min(lengths)
    tested = np.flatnonzero(np.all([run.is_tested[:shortest] for run in runs], axis=0))
    if not tested.size:  # Their figures are from different rounds, so none can be shown.
        for run in runs:
            for name in ("accuracy", "loss", *own_metrics(run.columns)):
                run.columns[name][:] = np.nan
    last = int(tested[-1]) + 1 if tested.size else shortest
    for group in groups:
        group.runs[:] = [run.until(last) if run.is_done else run for run in group.runs]
    return last


def point_text(point: Point) -> str:
    """Return a point as "key = value, key = value"."""
    return ", ".join(f"{printable(key)} = {setting_text(value)}" for key, value in point)
