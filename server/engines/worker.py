"""Making a Ray worker see what the user's own process sees."""

import os
from contextlib import suppress
from functools import cache
from typing import Any

from client.plugins import Given, search_also


@cache
def enter_worker(given: Any, module_folders: tuple[str, ...], folder: str, home: str | None) -> Given:
    """Take on the user's folders, once, and return the objects that Ray holds under the reference `given`."""
    import ray

    search_also(module_folders)
    with suppress(OSError):  # Another host may have no such folder.
        os.chdir(folder)
    if home:
        os.environ["HOME"] = home
    return ray.get(given)
