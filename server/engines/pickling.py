"""Sending objects that were passed in from Python to the engine's process, as they are now."""

import sys
from contextlib import ExitStack
from pathlib import Path
from types import ModuleType

import cloudpickle

from uavfl.core.plugins import as_input_error, describe, is_users_file
from uavfl.server.callbacks import Callback
from uavfl.server.engines.job import Job


def pickle_job(job: Job, callback: Callback) -> bytes:
    """Return a job as bytes. Users' modules go by value, with whatever a script has set in them."""
    try:
        with ExitStack() as stack:
            for module in filter(_is_users, list(sys.modules.values()) if job.objects else ()):
                if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                    cloudpickle.register_pickle_by_value(module)
                    stack.callback(cloudpickle.unregister_pickle_by_value, module)
            return cloudpickle.dumps(job)
    except Exception as error:
        callback.on_warning(
            f"Your modules can't be copied to Ray ({describe(error)}), so it imports them afresh. "
            "It will miss any value that your script has set in them."
        )
    with as_input_error("Sending your objects to Ray"):
        return cloudpickle.dumps(job)


def _is_users(module: object) -> bool:
    # Through `vars`, since asking a lazy module for an attribute may import more.
    file = vars(module).get("__file__") if isinstance(module, ModuleType) else None
    is_source = isinstance(file, str) and Path(file).is_absolute() and file.endswith(".py")
    return is_source and is_users_file(str(file)) and sys.modules.get(vars(module)["__name__"]) is module
