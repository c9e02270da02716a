"""What a notebook shows of a run or a study: its table and its main figure."""

import base64

from uavfl.reporting import summary
from uavfl.reporting.canvas import SCREEN_DPI
from uavfl.reporting.figures import Gallery
from uavfl.reporting.page import render
from uavfl.reporting.records import Record
from uavfl.reporting.tables import name_columns
from uavfl.studies.folder import Stored

MAX_ROWS = 60


def overview(stored: Stored) -> str:
    """Return a piece of HTML that holds its picture. Nothing is written."""
    record = Record.read(stored)
    drawn = (pair for pair in Gallery(record).finished() if pair[0].name != "paper-paths")
    picture, figure = next(drawn, (None, None))  # Only the first is drawn.
    return render(
        "notebook.html.jinja",
        folder=stored.path,
        names=name_columns(record),
        kinds=[kind for kind in (summary.outcome_columns(record), summary.cost_columns(record)) if kind],
        rows=len(record.groups),
        max_rows=MAX_ROWS,
        has_trials=record.most_trials > 1,
        caveats=summary.caveats(record),
        caption=picture and picture.caption,
        png=figure and base64.b64encode(figure.encoded("png")).decode(),
        width=figure and round(figure.get_figwidth() * SCREEN_DPI),
    )
