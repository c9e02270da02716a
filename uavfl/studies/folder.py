"""A study's folder: a list of runs, each in a folder of its own, and their rounds in one table."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

from uavfl.core import storage
from uavfl.core.errors import InputError
from uavfl.formats.text import text_cell
from uavfl.server.store.folder import COLUMNS, FORMAT, Row, RunFolder, own_metrics, read_versioned
from uavfl.server.store.locks import LOCK_FILE, STUDY_FILE
from uavfl.server.store.staging import settle

TUNING_FOLDER = "tuning"


@dataclass(frozen=True)
class Entry:
    """One run of a study. `folder` is its folder's name, and `swept` holds the value of each swept key."""

    folder: str
    strategy: str
    trial: int
    swept: dict[str, Any]


@dataclass(frozen=True)
class Candidate:
    """How one combination of the tuned values did for one strategy at one point of the sweep.

    Attributes:
        idle: The tuned keys whose values made no difference to it, and so were not all run.
        accuracy: On validation data after `rounds`, as a mean over `seeds`; None if a run met an `error`.
        loss: The same, in place of `accuracy` where the task has none.
    """

    strategy: str
    point: dict[str, Any]
    tuned: dict[str, Any]
    idle: list[str]
    seeds: list[int]
    rounds: int
    accuracy: float | None
    error: str | None
    chosen: bool
    loss: float | None = None

    @property
    def has_score(self) -> bool:
        """Whether it finished on every seed."""
        return self.accuracy is not None or self.loss is not None


@dataclass(frozen=True)
class StudyFolder:
    """Reads and writes one study's own files."""

    path: Path

    @classmethod
    def create(
        cls, path: Path, kind: str, entries: list[Entry], tuned_keys: Sequence[str] = ()
    ) -> "StudyFolder":
        """Record the runs of a study, whose kind is `compare`, `paper` or `journal`."""
        content = {"format": FORMAT, "kind": kind, "runs": [asdict(entry) for entry in entries]}
        storage.write_json(path / STUDY_FILE, content | ({"tuned": list(tuned_keys)} if tuned_keys else {}))
        return cls(path)

    @property
    def kind(self) -> str:
        """The command that made the study."""
        return str(self._content.get("kind"))

    @cached_property
    def runs(self) -> list[tuple[Entry, RunFolder]]:
        """The runs in the order in which they are trained."""
        try:
            entries = [Entry(**run) for run in self._content["runs"]]
            return [(entry, RunFolder(self.path / Path(entry.folder).name)) for entry in entries]
        except (KeyError, TypeError) as error:
            raise InputError(f"{self.path / STUDY_FILE} is damaged ({error}).") from None

    @property
    def swept_keys(self) -> list[str]:
        """The settings that vary, besides the strategy and the seed."""
        return list(self.runs[0][0].swept)

    @property
    def tuned_keys(self) -> list[str]:
        """The settings of which each strategy gets its own best values."""
        return list(self._content.get("tuned", []))

    @cached_property
    def tuning(self) -> "StudyFolder":
        """A tuned study's candidates, as a study that sweeps the tuned keys too. Some may share a folder."""
        return StudyFolder(self.path / TUNING_FOLDER)

    @property
    def awaits_tuning(self) -> bool:
        """Whether the trials' values are yet to be chosen."""
        return bool(self.tuned_keys) and "candidates" not in self._content

    @cached_property
    def candidates(self) -> list[Candidate]:
        """The outcome of tuning, once there is one."""
        try:
            return [Candidate(**candidate) for candidate in self._content.get("candidates", [])]
        except TypeError as error:
            raise InputError(f"{self.path / STUDY_FILE} is damaged ({error}).") from None

    def with_candidates(self, candidates: list[Candidate]) -> "StudyFolder":
        """Record the outcome of tuning, and return the study as it then reads."""
        storage.write_json(
            self.path / STUDY_FILE, self._content | {"candidates": list(map(asdict, candidates))}
        )
        return StudyFolder(self.path)

    def rows(self) -> list[Row]:
        """Return every finished round of every run."""
        rounds = [(entry, row) for entry, folder in self.runs for row in folder.rows()]
        empty = dict.fromkeys([*COLUMNS, *own_metrics(name for _, row in rounds for name in row)])
        return [
            {"strategy": entry.strategy, "trial": entry.trial, **entry.swept, **empty, **row}
            for entry, row in rounds
        ]

    def write_results(self) -> None:
        """Bring results.csv up to date."""
        rows = self.rows()
        columns = list(rows[0]) if rows else ["strategy", "trial", *self.swept_keys, *COLUMNS]
        self.write_table("results.csv", columns, rows)

    def write_table(self, name: str, columns: list[str], rows: list[Row]) -> None:
        """Replace one of the study's CSV files."""
        safe = (
            {key: text_cell(value) if isinstance(value, str) else value for key, value in row.items()}
            for row in rows
        )
        storage.write_rows(self.path / name, columns, safe)

    @cached_property
    def _content(self) -> dict[str, Any]:
        return read_versioned(self.path / STUDY_FILE)


Stored: TypeAlias = RunFolder | StudyFolder


def open_folder(path: Path) -> Stored:
    """Return the run or the study in a folder."""
    settle(path)
    if (path / STUDY_FILE).is_file():
        return StudyFolder(path)
    if (path / "summary.json").is_file():
        return RunFolder(path)
    if (path / LOCK_FILE).exists() and all(entry.name.startswith(".") for entry in path.iterdir()):
        raise InputError(
            f"{path} holds no run or study, as its command ended too early. Run that command again."
        )
    fault = f"it has neither summary.json nor {STUDY_FILE}" if path.is_dir() else "there is no such folder"
    raise InputError(f"{path} holds no run or study: {fault}.")


def run_folders(stored: Stored) -> list[RunFolder]:
    """Return a study's runs, or the one run."""
    if isinstance(stored, RunFolder):
        return [stored]
    return list(dict.fromkeys(folder for _, folder in stored.runs))


def candidate_folders(stored: Stored) -> list[RunFolder]:
    """Return the tuning runs of a study that has yet to choose among them."""
    return run_folders(stored.tuning) if isinstance(stored, StudyFolder) and stored.awaits_tuning else []
