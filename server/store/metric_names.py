"""What a user's metric may be called."""

import re
from collections.abc import Collection

from uavfl.core.errors import InputError
from uavfl.server.config.keys import FIELDS
from uavfl.server.store.folder import COLUMNS, column_of

# The other columns of metrics.csv, of results.csv and of a result's summary.
TAKEN = {*COLUMNS, *FIELDS, "trial", "trials", "missed"} - {"accuracy", "loss"}


def check_metric_name(name: object) -> None:
    """Refuse a name that can't head a column of its own."""
    if not isinstance(name, str) or not re.fullmatch(r"\w.{0,59}", name) or not name.isprintable():
        raise InputError(
            f"A metric can't be called {name!r}. Use up to 60 characters, starting with a letter or a digit."
        )
    if column_of(name) in TAKEN | {f"{column}_margin" for column in COLUMNS}:
        raise InputError(f"A metric can't be called {name!r}, as the results have such a column. Rename it.")


def renamed_metrics(names: Collection[str]) -> list[str]:
    """Return a sentence for each metric whose column has another name."""
    moved = {name: column_of(name) for name in names if column_of(name) != name}
    if both := [name for name in moved if moved[name] in names]:
        raise InputError(f"The metrics {both[0]} and {moved[both[0]]} would share a column. Rename one.")
    return [
        f"The results have a column {name} of their own, so your metric is recorded as {column}."
        for name, column in moved.items()
    ]
