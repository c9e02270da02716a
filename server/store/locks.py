"""Keeping runs out of each other's folders."""

import re
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path

from filelock import FileLock, Timeout

from uavfl.core.errors import InputError
from uavfl.core.paths import absolute
from uavfl.core.storage import naming_disk_faults
from uavfl.server.store.staging import DRAFT, READY

STUDY_FILE = "study.json"
LOCK_FILE = ".lock"


def slug(text: str) -> str:
    """Return text as part of a file's name."""
    return re.sub(r"[^\w.=+-]+", "-", text, flags=re.ASCII).strip(".-")[-60:] or "x"


def check_unused(out: str | Path | None) -> None:
    """Refuse an output folder that holds anything, since nothing may overwrite an earlier run."""
    if out is None:
        return
    path = absolute(out)
    try:
        names = {entry.name for entry in path.iterdir()} - {LOCK_FILE, DRAFT} if path.exists() else set()
    except OSError as error:
        raise InputError(f"Can't write results to {path}: {error.strerror}.") from None
    if names:
        is_ours = names & {READY, STUDY_FILE, "summary.json"} and "model.npz" not in names
        advice = ", or go on with it by `uavfl resume`" if is_ours else ""
        raise InputError(f"{path} is not empty. Choose another folder{advice}.")


@contextmanager
def new_folder(out: str | Path | None, label: str) -> Iterator[Path]:
    """Hold `out`, which must be empty, or else a new folder in ./runs."""
    try:
        path = _numbered(f"{time.strftime('%Y%m%d-%H%M%S')}-{slug(label)}") if out is None else absolute(out)
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Can't write results to {error.filename}: {error.strerror}.") from None
    with locked(path):
        check_unused(path)
        yield path


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Keep other processes out of a folder, and out of its study if it belongs to one."""
    top = path
    while study := study_of(top):  # A tuning is a study inside a study.
        top = study
    lock = FileLock(top / LOCK_FILE, blocking=False)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(f"{top} is in use by another process.") from None
    except OSError as error:
        raise InputError(f"Can't write to {top}: {error.strerror}.") from None
    with ExitStack() as stack, naming_disk_faults():
        stack.callback(lock.release)
        yield


def study_of(path: Path) -> Path | None:
    """Return the folder of the study that a run belongs to, if any, even through a link."""
    parent = path.resolve().parent
    return parent if (parent / STUDY_FILE).exists() else None


def _numbered(name: str) -> Path:
    absolute("runs").mkdir(exist_ok=True)
    for number in count(1):
        with suppress(FileExistsError):
            (path := absolute(Path("runs", name if number == 1 else f"{name}-{number}"))).mkdir()
            break
    return path
