"""What is measured in each round, and how a run's rounds become one figure."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from uavfl.core.arrays import Vector
from uavfl.reporting.records import Group, Record, Run
from uavfl.reporting.samples import Estimate, over_trials
from uavfl.reporting.words import printable


def _last(values: Vector) -> float:
    return float(values[-1])


def _mean(values: Vector) -> float:
    """Leave out rounds of −∞ dB, one of which would hide all the others, unless there are no others."""
    finite = values[np.isfinite(values)]
    return float(finite.mean() if len(finite) else values[0])


@dataclass(frozen=True)
class Measure:
    """A column of metrics.csv, which `scale` turns into the unit in `label`.

    One that `needs_replies` has no value in a round without any, where a UAV records 0 and a mast nothing.
    """

    column: str
    label: str
    reduce: Callable[[Vector], float] = _mean
    scale: float = 1
    needs_replies: bool = False

    def by_round(self, run: Run) -> Vector:
        """Return the value in each round."""
        values = run.columns.get(self.column, np.full(run.rounds, np.nan)) * self.scale
        return np.where(run.columns["devices"] == 0, np.nan, values) if self.needs_replies else values

    def final(self, group: Group) -> tuple[float, float]:
        """Return the mean figure of the finished trials, and the half-width of its interval."""
        counted = slice(
            -1 if self.reduce is _last else None, None
        )  # No earlier round stands in for the last.
        rounds = (self.by_round(run)[counted] for run in group.finished)
        known = [values[~np.isnan(values)] for values in rounds]
        if not (figures := [np.array([self.reduce(values)]) for values in known if len(values)]):
            return np.nan, np.nan
        mean, margin = over_trials([one for one in figures if one > -np.inf] or figures)
        return mean.item(), margin.item()

    def curve(self, group: Group) -> Estimate:
        """Return the mean of the trials in each round, but for those of −∞ dB."""
        trials = map(self.by_round, group.drawn)
        return over_trials([np.where(np.isneginf(values), np.nan, values) for values in trials])


ACCURACY = Measure("accuracy", "Test accuracy (%)", _last, scale=100)
LOSS = Measure("loss", "Test loss", _last)
ERROR = Measure("nmse_db", "Aggregation error, NMSE (dB)")
PREDICTED_ERROR = Measure("predicted_nmse_db", ERROR.label)
BIAS = Measure("bias_db", "Bias, normalised (dB)")
NOISE = Measure("noise_db", "Noise, normalised (dB)")
UAV_ENERGY = Measure("uav_energy_j", "UAV propulsion (kJ)", scale=1e-3)
DEVICE_ENERGY = Measure("device_energy_j", "Devices' transmission (J)", needs_replies=True)
AIRTIME = Measure("airtime_seconds", "Airtime (s)")
CHANNEL_USES = Measure("channel_uses", "Channel uses", needs_replies=True)
SIDE_BITS = Measure("side_bits", "Side bits", needs_replies=True)
SIDE_LINK_USES = Measure("side_link_uses", "Side traffic, in channel uses", needs_replies=True)
EPSILON = Measure("epsilon", "Privacy loss, ε", _last)
TIME = Measure("emulated_seconds", "Emulated time (s)", _last)
PLAN_TIME = Measure("plan_seconds", "Planning (s)")


def score(record: Record) -> Measure:
    """Return what runs are judged by. Of a user's metric, it is not known whether more is better."""
    return LOSS if record.lacks_accuracy else ACCURACY


def own(record: Record) -> list[Measure]:
    """Return the user's metrics."""
    return [Measure(name, printable(name), _last) for name in record.metrics]
