"""The journal's study beside the figures that the journal printed."""

import math

from uavfl.reporting.measures import ACCURACY
from uavfl.reporting.records import Record
from uavfl.reporting.tables import EMPTY, Column, Table, name_columns
from uavfl.studies.journal import JOURNAL, PUBLISHED


def journal_table(record: Record) -> Table | None:
    """Return the table, if the study is the journal's."""
    if record.kind != JOURNAL:
        return None
    published = [PUBLISHED.get(group.name) for group in record.groups]
    ours = [ACCURACY.final(group)[0] for group in record.groups]
    theirs = [column.accuracy_percent if column else math.nan for column in published]
    columns = [
        Column(
            "Rounds", "here", "", [f"{group.runs[0].folder.settings.rounds:,}" for group in record.groups]
        ),
        Column("Rounds", "journal", "", [f"{column.rounds:,}" if column else EMPTY for column in published]),
        Column("Here", "%", "", _cells(ours, ".2f")),
        Column("Journal", "%", "", _cells(theirs, ".2f")),
        Column(
            "Gap",
            "points",
            "",
            _cells([one - other for one, other in zip(ours, theirs, strict=True)], "+.2f"),
        ),
    ]
    note = (
        "Final test accuracy, beside Table II of IEEE Transactions on Wireless Communications 25, 8066–8082. "
        "The journal's figures are for its own site, and for the preset with no setting changed."
    )
    return Table("Beside the journal", name_columns(record), columns, note)


def _cells(values: list[float], layout: str) -> list[str]:
    return [EMPTY if math.isnan(value) else format(value, layout) for value in values]
