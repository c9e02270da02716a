"""Libraries that only some runs need."""

import importlib
from types import ModuleType

from uavfl.core.errors import InputError

# The extra that installs each module.
EXTRAS = {"tensorboard": "tensorboard", "datasets": "datasets", "flwr_datasets": "datasets"}


def how_to_install(error: BaseException) -> str:
    """Return a sentence of advice if this error is the lack of an extra, or else ""."""
    missing = str(error.name).partition(".")[0] if isinstance(error, ModuleNotFoundError) else ""
    if missing not in EXTRAS:
        return ""
    return f"Install the extra uavfl[{EXTRAS[missing]}]: in the checkout, pip install '.[{EXTRAS[missing]}]'."


def import_extra(name: str, key: str) -> ModuleType:
    """Return a module that the setting `key` needs."""
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError as error:
        raise InputError(f"{key} needs the package {error.name}. {how_to_install(error)}".strip()) from None
