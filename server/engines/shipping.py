"""Sending objects that were passed in from Python to the engine's process, as they are now."""

import sys
from contextlib import ExitStack
from pathlib import Path
from types import ModuleType

import cloudpickle

from client.plugins import blaming, describe, is_users_file
from server.engines.job import Job
from server.events import Listener, Notice


def pickle_job(job: Job, listen: Listener) -> bytes:
    """Return a job as bytes. Users' modules go by value, with whatever a script has set in them."""
    try:
        with ExitStack() as stack:
            for module in filter(_is_users, list(sys.modules.values()) if job.given else ()):
                if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
                    cloudpickle.register_pickle_by_value(module)
                    stack.callback(cloudpickle.unregister_pickle_by_value, module)
            return cloudpickle.dumps(job)
    except Exception as error:
        listen(
            Notice(
                f"Your modules can't be copied to Ray ({describe(error)}), so it imports them afresh. "
                "It will miss any value that your script has set in them."
            )
        )
    with blaming("Sending your objects to Ray"):
        return cloudpickle.dumps(job)


def _is_users(module: object) -> bool:
    # Through `vars`, since asking a lazy module for an attribute may import more.
    file = vars(module).get("__file__") if isinstance(module, ModuleType) else None
    is_source = isinstance(file, str) and Path(file).is_absolute() and file.endswith(".py")
    return is_source and is_users_file(str(file)) and sys.modules.get(vars(module)["__name__"]) is module
