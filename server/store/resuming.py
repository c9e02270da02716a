"""What may change between a run's first rounds and its later ones."""

from typing import TYPE_CHECKING

from uavfl.core.errors import InputError
from uavfl.core.plugins import Objects
from uavfl.server.config.keys import USAGE, Values
from uavfl.server.config.length import with_fitting_rounds
from uavfl.server.config.loading import settings_from, values_of
from uavfl.server.config.settings import Settings
from uavfl.server.store.folder import RunFolder, as_stored
from uavfl.server.store.places import COPIES

if TYPE_CHECKING:
    from uavfl.server.store.checkpoint import Checkpoint

CHANGEABLE = [key for key, usage in USAGE.items() if usage["resumable"]]


def fixed_values(settings: Settings) -> Values:
    """Return the settings that a checkpoint holds a run to. Its devices are those of the stored site."""
    free = {*CHANGEABLE, "devices.file", *COPIES} - (
        {"rounds"} if settings.train.lr_schedule == "cosine" else set()
    )
    return {key: value for key, value in values_of(settings).items() if key not in free}


def check_changes(before: Values, after: Values, rounds_done: int) -> None:
    """Refuse new values under which the folder's settings would no longer describe its rounds."""
    for key, value in after.items():
        if key not in CHANGEABLE and value != before.get(key, value):
            raise InputError(
                f"{key} was {before[key]!r} in the rounds so far, so it can't become {value!r}. Start a new "
                f"run for that. A resumed run may change: {', '.join(CHANGEABLE)}."
            )
    if before.get("train.lr-schedule") == "cosine" and after.get("rounds") not in (None, before["rounds"]):
        raise InputError(
            f"The cosine of train.lr-schedule ends at round {before['rounds']}, so rounds can't become "
            f"{after['rounds']}. Start a new run for that."
        )
    if after.get("rounds", rounds_done) < rounds_done:
        raise InputError(f"rounds can't become {after['rounds']}, as {rounds_done} have already run.")


def changed_settings(folder: RunFolder, changes: Values, objects: Objects) -> Settings:
    """Return a run's settings with these changes, having seen that they are allowed. Nothing is written."""
    stored, done = values_of(folder.settings), len(folder.rows())
    check_changes(stored, changes, done)
    changes = {
        key: value for key, value in changes.items() if key in stored
    }  # Another run's scheme may have it.
    settings = settings_from(stored | changes | ({"emulated-seconds": None} if "rounds" in changes else {}))
    if "emulated-seconds" in changes:
        settings = with_fitting_rounds(settings, folder.site, objects)
        check_changes(stored, {"rounds": settings.rounds}, done)
    return settings


def matching_checkpoint(folder: RunFolder, settings: Settings, objects: Objects) -> "Checkpoint | None":
    """Return a folder's checkpoint, if it has one, having seen that these settings and data continue it."""
    from uavfl.client.data.loading import has_fingerprint  # These bring torch.
    from uavfl.server.store.checkpoint import load_checkpoint

    checkpoint = load_checkpoint(folder.checkpoint_file)
    if checkpoint:
        # A setting that came after the checkpoint's release was at its default.
        before = fixed_values(Settings()) | as_stored(checkpoint.settings)
        check_changes(before, values_of(settings), checkpoint.row["round"])
        if not has_fingerprint(checkpoint.fingerprint, settings.data, objects, settings.train.loss):
            raise InputError(
                f"The data of {settings.data.name} differ from those that {folder.path} began with."
            )
    return checkpoint
