"""Names for array shapes, and the decibel conversions."""

import math
from typing import Any, TypeAlias

from numpy.typing import NDArray

Vector: TypeAlias = NDArray[Any]
Matrix: TypeAlias = NDArray[Any]


def db_to_ratio(db: float) -> float:
    """Convert decibels to a ratio of powers."""
    return float(10 ** (db / 10))


def dbm_to_watts(dbm: float) -> float:
    """Convert decibels above a milliwatt to watts."""
    return db_to_ratio(dbm - 30)


def ratio_to_db(ratio: float) -> float:
    """Convert a ratio of powers to decibels; zero is minus infinity."""
    return -math.inf if ratio <= 0 else 10 * math.log10(ratio)
