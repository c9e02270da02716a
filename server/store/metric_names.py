"""What a user's metric may be called."""

import re

from uavfl.core.errors import InputError
from uavfl.server.config.keys import FIELDS
from uavfl.server.store.folder import COLUMNS

# The other columns of metrics.csv, of results.csv and of a result's summary.
TAKEN = {*COLUMNS, *FIELDS, "trial", "trials", "missed"} - {"accuracy", "loss"}


def check_metric_name(name: object) -> None:
    """Refuse a name that can't head a column of its own."""
    if not isinstance(name, str) or not re.fullmatch(r"\w.{0,59}", name) or not name.isprintable():
        raise InputError(
            f"A metric can't be called {name!r}. Use up to 60 characters, starting with a letter or a digit."
        )
    if name in TAKEN or name in {f"{column}_margin" for column in COLUMNS}:
        raise InputError(f"A metric can't be called {name!r}, as the results have such a column. Rename it.")
