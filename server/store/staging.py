"""Filling a new folder so that, wherever that is cut off, the folder counts as empty or as whole."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

DRAFT, READY = ".uavfl-draft", ".uavfl-ready"


@contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """Yield a hidden folder, whose entries move up into `folder` once all of them are written."""
    draft = folder / DRAFT
    shutil.rmtree(draft, ignore_errors=True)
    try:
        draft.mkdir(parents=True)
        yield draft
        draft.rename(folder / READY)  # From here on, `settle` can finish the work.
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    settle(folder)


def settle(folder: Path) -> None:
    """Move up the entries that are ready, if a kill left any."""
    if not (ready := folder / READY).is_dir():
        return
    for entry in list(ready.iterdir()):
        with suppress(FileNotFoundError):  # Another process may be doing the same.
            entry.replace(folder / entry.name)
    with suppress(FileNotFoundError):
        ready.rmdir()
