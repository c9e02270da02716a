"""Hatchling's hook that puts the four top-level folders into a wheel, as `uavfl/channel` and so on.

The links in uavfl/ can't do that, since a ZIP download or a clone without links has text files in their
place. A table in pyproject.toml can't either: it would put copies into an editable install too.
"""

from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

FOLDERS = ("channel", "client", "server", "strategy")


class TopLevelFolders(BuildHookInterface):
    """An editable install needs nothing, as `uavfl/__init__.py` finds the folders in the checkout."""

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if version != "editable":
            build_data["force_include"] |= {name: f"uavfl/{name}" for name in FOLDERS}
