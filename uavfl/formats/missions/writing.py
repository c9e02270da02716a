"""Saving a plan for a ground station, a map or a spreadsheet, by the file's extension."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from uavfl.core.arrays import Matrix
from uavfl.core.errors import InputError
from uavfl.core.storage import write_text
from uavfl.formats.missions.geojson import geojson_text
from uavfl.formats.missions.mavlink import plan_text, waypoints_text
from uavfl.formats.missions.mission import Mission
from uavfl.formats.missions.slots import csv_text
from uavfl.formats.projection import LatLon
from uavfl.formats.sites.reading import read_devices
from uavfl.formats.text import file_error


class Format(NamedTuple):
    """How to write one kind of file, and what it asks of the site and the plan."""

    text: Callable[[Mission], str]
    needs_degrees: bool
    is_mission: bool


FORMATS = {
    ".plan": Format(plan_text, needs_degrees=True, is_mission=True),
    ".waypoints": Format(waypoints_text, needs_degrees=True, is_mission=True),
    ".geojson": Format(geojson_text, needs_degrees=True, is_mission=False),
    ".csv": Format(csv_text, needs_degrees=False, is_mission=False),
}


def check_export(file: Path, ids: tuple[str, ...], positions: Matrix, origin: LatLon | None) -> None:
    """Raise `InputError` if no plan for this site could be saved in this file. Call it before planning."""
    form = FORMATS.get(file.suffix.lower())
    if form is None:
        raise file_error(file, None, f"the extension must be one of {', '.join(FORMATS)}")
    if form.needs_degrees and origin is None:
        cause = f"a {'mission' if form.is_mission else 'map'} needs a site in degrees, not in metres"
        raise file_error(file, None, f"{cause}; give a devices.file with lat and lon, or export a .csv")
    if _lists_the_devices(file, ids, positions):
        raise file_error(
            file, None, "it lists this site's devices, and would be overwritten; pick a new name"
        )


def write_mission(file: Path, mission: Mission) -> None:
    """Write the plan, making the file's folder if need be. If that fails, an older file stays as it was."""
    check_export(file, mission.ids, mission.positions, mission.origin)
    form = FORMATS[file.suffix.lower()]
    if form.is_mission and not mission.flies:
        cause = "this strategy's server does not fly, so there is no mission"
        raise file_error(file, None, f"{cause}; choose a uav- strategy, or export a .geojson or .csv")
    text = form.text(mission)
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        write_text(file.resolve() if file.is_file() else file, text)  # A link keeps pointing at the mission.
    except OSError as error:
        raise file_error(file, None, f"can't be written: {error.strerror}") from None


def _lists_the_devices(file: Path, ids: tuple[str, ...], positions: Matrix) -> bool:
    with suppress(InputError, OSError):
        if file.is_file() and (listed := read_devices(file)).ids == ids:
            return listed.in_degrees or np.array_equal(listed.coordinates, positions)
    return False
