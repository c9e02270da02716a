"""The user's own home, which scripts/offline hides from Flower's and Ray's processes."""

import os


def expand_home(path: str) -> str:
    """Return a path with the user's home folder in place of a leading `~`."""
    first, slash, rest = path.partition("/")
    if first == "~" and (home := os.environ.get("UAVFL_USER_HOME")):
        return home + slash + rest
    return os.path.expanduser(path)  # noqa: PTH111  This one never raises.
