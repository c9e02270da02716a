"""Keeping a run's folder the same as a copy on another host."""

from pathlib import Path
from typing import TypeAlias

from uavfl.core.storage import replacing

# Each file's content by its path in the folder, or None if it is gone.
Files: TypeAlias = dict[str, bytes | None]

# The checkpoint commits the rounds in the other files, and the summary says that the model is whole.
LAST = ("checkpoint.npz", "model.pt", "summary.json")
PICTURES = ("figures/", "report.html")


class Changes:
    """Finds the files of a run's folder that have changed since it last looked."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._stamps: dict[str, tuple[int, int, int]] = {}

    def take(self) -> Files:
        """Return them. Call it between rounds, when the files agree with each other."""
        before, self._stamps = self._stamps, {}
        for file in self._folder.rglob("*"):
            name = file.relative_to(self._folder).as_posix()
            if file.is_file() and not name.startswith(PICTURES):
                status = file.stat()
                self._stamps[name] = (status.st_ino, status.st_size, status.st_mtime_ns)
        changed = [name for name, stamp in self._stamps.items() if before.get(name) != stamp]
        gone: Files = dict.fromkeys(before.keys() - self._stamps.keys())
        return gone | {name: (self._folder / name).read_bytes() for name in changed}


def write_files(folder: Path, files: Files) -> None:
    """Apply changes in an order that leaves a run which can be resumed, wherever a kill falls."""
    for name in [name for name in files if name not in LAST] + [name for name in LAST if name in files]:
        if (content := files[name]) is None:
            (folder / name).unlink(missing_ok=True)
            continue
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        with replacing(folder / name) as stream:
            stream.write(content)
