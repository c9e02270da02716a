"""A flight as a CSV table, with a row for the start and one for each slot."""

import csv
import io

import numpy as np

from channel.projection import DEGREE_DECIMALS, to_degrees
from channel.settings import FlightSettings
from channel.site import Site
from strategy.planners.problem import Plan


def csv_text(plan: Plan, site: Site, flight: FlightSettings) -> str:
    """Return the table. Row 0 is the start, where nothing is heard; a site in metres has no lat and lon."""
    slots = np.arange(len(plan.path))
    speeds_mps = np.linalg.norm(np.diff(plan.path, axis=0), axis=1) / flight.slot_seconds
    x_m, y_m = plan.path.round(3).T + 0.0  # Adding zero turns −0.0 into 0.0.
    columns = {"slot": slots, "time_s": (slots * flight.slot_seconds).round(6), "x_m": x_m, "y_m": y_m}
    if site.origin is not None:
        columns["lat"], columns["lon"] = to_degrees(plan.path, site.origin).round(DEGREE_DECIMALS).T
    columns["altitude_m"] = np.full(len(slots), flight.altitude_m)
    by_slot = {
        "speed_mps": speeds_mps.round(3),
        "zeta": plan.zeta,
        "transmitting": np.count_nonzero(plan.amplitude, axis=0),
    }

    cells = [values.tolist() for values in columns.values()] + [
        ["", *values.tolist()] for values in by_slot.values()
    ]
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([[*columns, *by_slot], *zip(*cells, strict=True)])
    return text.getvalue()
