"""A flight as a CSV table, with a row for the start and one for each slot."""

import csv
import io

import numpy as np

from uavfl.formats.missions.mission import Mission
from uavfl.formats.projection import DEGREE_DECIMALS, to_degrees


def csv_text(mission: Mission) -> str:
    """Return the table. Row 0 is the start, where nothing is heard; a site in metres has no lat and lon."""
    slots = np.arange(len(mission.path))
    speeds_mps = np.linalg.norm(np.diff(mission.path, axis=0), axis=1) / mission.slot_seconds
    x_m, y_m = mission.path.round(3).T + 0.0  # Adding zero turns −0.0 into 0.0.
    columns = {"slot": slots, "time_s": mission.slot_times_s.round(6), "x_m": x_m, "y_m": y_m}
    if mission.origin is not None:
        columns["lat"], columns["lon"] = to_degrees(mission.path, mission.origin).round(DEGREE_DECIMALS).T
    columns["altitude_m"] = np.full(len(slots), mission.altitude_m)
    by_slot = {"speed_mps": speeds_mps.round(3), "zeta": mission.zeta, "transmitting": mission.transmitting}
    cells = [values.tolist() for values in columns.values()]
    cells += [["", *values.tolist()] for values in by_slot.values()]
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([[*columns, *by_slot], *zip(*cells, strict=True)])
    return text.getvalue()
