"""Keeping a copy of a device file, with the files that belong to it."""

from pathlib import Path

from uavfl.core.storage import replacing
from uavfl.formats.sites.gis import side_files


def copy_devices(file: Path, folder: Path) -> str:
    """Copy the file into a folder as `devices`, with its own extension, and return its new name."""
    for ending, source in (side_files(file) | {file.suffix: file}).items():
        with replacing(folder / f"devices{ending}") as stream:
            stream.write(source.read_bytes())
    return f"devices{file.suffix}"
