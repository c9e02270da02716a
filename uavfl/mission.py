"""Saving a plan for a ground station, a map or a spreadsheet, by the file's extension."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from channel.errors import InputError
from channel.files.devices import read_devices
from channel.files.text import file_error
from channel.settings import FlightSettings
from channel.site import Site
from strategy.planners.problem import Plan
from uavfl.export.geojson import geojson_text
from uavfl.export.mavlink import plan_text, waypoints_text
from uavfl.export.slots import csv_text


class Format(NamedTuple):
    """How to write one kind of file, and what it asks of the site and the plan."""

    text: Callable[[Plan, Site, FlightSettings], str]
    needs_degrees: bool
    is_mission: bool


FORMATS = {
    ".plan": Format(plan_text, needs_degrees=True, is_mission=True),
    ".waypoints": Format(waypoints_text, needs_degrees=True, is_mission=True),
    ".geojson": Format(geojson_text, needs_degrees=True, is_mission=False),
    ".csv": Format(csv_text, needs_degrees=False, is_mission=False),
}


def check_export(file: Path, site: Site) -> None:
    """Raise `InputError` if no plan for this site could be saved in this file. Call it before planning."""
    form = FORMATS.get(file.suffix.lower())
    if form is None:
        raise file_error(file, None, f"the extension must be one of {', '.join(FORMATS)}")
    if form.needs_degrees and site.origin is None:
        cause = (
            f"a {'mission' if form.is_mission else 'map'} needs a site in degrees, and this one is in metres"
        )
        raise file_error(file, None, f"{cause}; give a devices.file with lat and lon, or export a .csv")
    if _lists_the_devices(file, site):
        raise file_error(
            file, None, "it lists this site's devices, and would be overwritten; choose another name"
        )


def export_plan(file: Path, plan: Plan, site: Site, flight: FlightSettings) -> None:
    """Write the plan, making the file's folder if need be."""
    check_export(file, site)
    form = FORMATS[file.suffix.lower()]
    if form.is_mission and not plan.flies:
        cause = "this strategy's server does not fly, so there is no mission"
        raise file_error(file, None, f"{cause}; choose a uav- strategy, or export a .geojson or .csv")
    text = form.text(plan, site, flight)
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(text, encoding="utf-8")
    except OSError as error:
        raise file_error(file, None, f"can't be written: {error.strerror}") from None


def _lists_the_devices(file: Path, site: Site) -> bool:
    try:
        if not file.is_file():
            return False
        listed = read_devices(file)
    except (InputError, OSError):
        return False
    return listed.ids == site.ids and (
        listed.in_degrees or np.array_equal(listed.coordinates, site.positions)
    )
