"""A study's folder: a list of runs, each in a folder of its own, and their rounds in one table."""

from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

from uavfl.core import storage
from uavfl.core.errors import InputError
from uavfl.formats.text import text_cell
from uavfl.server.store.folder import COLUMNS, FORMAT, Row, RunFolder, read_versioned
from uavfl.server.store.locks import STUDY_FILE


@dataclass(frozen=True)
class Entry:
    """One run of a study. `folder` is its folder's name, and `swept` holds the value of each swept key."""

    folder: str
    strategy: str
    trial: int
    swept: dict[str, Any]


@dataclass(frozen=True)
class StudyFolder:
    """Reads and writes one study's own files."""

    path: Path

    @classmethod
    def create(cls, path: Path, kind: str, entries: list[Entry]) -> "StudyFolder":
        """Record the runs of a study, whose kind is `compare` or `paper`."""
        content = {"format": FORMAT, "kind": kind, "runs": [asdict(entry) for entry in entries]}
        storage.write_json(path / STUDY_FILE, content)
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

    def rows(self) -> list[Row]:
        """Return every finished round of every run."""
        return [
            {"strategy": entry.strategy, "trial": entry.trial, **entry.swept, **row}
            for entry, folder in self.runs
            for row in folder.rows()
        ]

    def write_results(self) -> None:
        """Bring results.csv up to date."""
        self.write_table("results.csv", ["strategy", "trial", *self.swept_keys, *COLUMNS], self.rows())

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
    if (path / STUDY_FILE).is_file():
        return StudyFolder(path)
    if (path / "summary.json").is_file():
        return RunFolder(path)
    fault = f"it has neither summary.json nor {STUDY_FILE}" if path.is_dir() else "there is no such folder"
    raise InputError(f"{path} holds no run or study: {fault}.")


def run_folders(stored: Stored) -> list[RunFolder]:
    """Return a study's runs, or the one run."""
    return [folder for _, folder in stored.runs] if isinstance(stored, StudyFolder) else [stored]
