"""Paths as users write them."""

import os
from pathlib import Path


def absolute(path: str | Path, base: Path = Path()) -> Path:
    """Return a path in full. A leading `~` is the user's own home, even where scripts/offline hides that."""
    first, slash, rest = str(path).partition("/")
    if first == "~" and (home := os.environ.get("UAVFL_USER_HOME")):
        path = home + slash + rest
    return Path(os.path.abspath(base / os.path.expanduser(path)))  # noqa: PTH100, PTH111  These never raise.
