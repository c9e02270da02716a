"""What runs spent, and whether the strategies of a study spent alike."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from uavfl.core.arrays import Vector
from uavfl.reporting.records import Group, Point, Record, Run, point_text
from uavfl.reporting.words import listed, printable

UNEQUAL_RATIO = 1.05
RUNNING_TOTALS = ("emulated_seconds",)


@dataclass(frozen=True)
class Cost:
    """The sum of some columns of metrics.csv, which `scale` turns into the unit in `label`."""

    noun: str
    label: str
    columns: tuple[str, ...]
    scale: float = 1

    def so_far(self, run: Run) -> Vector:
        """Return what was spent up to each round: NaN from the first flight that has no record of it."""
        spent = np.sum([run.columns[name] for name in self.columns], axis=0) * self.scale
        if self.columns[0] in RUNNING_TOTALS:
            return spent
        is_silent = np.isnan(spent) & np.isnan(run.columns["device_energy_j"])  # Nothing was sent.
        return np.where(is_silent, 0, spent).cumsum()

    def total(self, group: Group) -> float:
        """Return the mean of what the finished trials spent."""
        return float(np.mean([self.so_far(run)[-1] for run in group.finished]))


CHANNEL_USES = Cost("channel uses", "Channel uses so far", ("channel_uses",))
TIME = Cost("emulated time", "Emulated time (s)", ("emulated_seconds",))
DEVICE_ENERGY = Cost("devices' energy", "Devices' transmission so far (J)", ("device_energy_j",))
UAV_ENERGY = Cost("propulsion", "UAV propulsion so far (kJ)", ("uav_energy_j",), 1e-3)
ENERGY = Cost("energy", "Energy so far (kJ)", ("uav_energy_j", "device_energy_j"), 1e-3)
AIRTIME = Cost("airtime", "Airtime so far (s)", ("airtime_seconds",))


class Gap(NamedTuple):
    """The strategies that spent most and least at one point of the sweep, and all that spent anything."""

    ratio: float
    most: Group
    least: Group
    spenders: list[Group]


def unequal_spending(record: Record) -> list[str]:
    """Return a sentence with the widest gap in each cost, if any has one. An ideal link has no costs."""
    rivals: dict[Point, list[Group]] = {}
    for group in record.groups:
        if any(np.isfinite(run.columns["airtime_seconds"]).any() for run in group.finished):
            rivals.setdefault(group.point, []).append(group)
    clauses = []
    for cost in (CHANNEL_USES, TIME, DEVICE_ENERGY, UAV_ENERGY):
        if gaps := [gap for groups in rivals.values() if (gap := _gap(cost, groups))]:
            clauses.append(_in_words(cost, max(gaps, key=lambda gap: gap.ratio), is_alone=len(gaps) == 1))
    return [f"The strategies spent unequally: {'; '.join(clauses)}."] if clauses else []


def _gap(cost: Cost, groups: list[Group]) -> Gap | None:
    totals = [(total, group) for group in groups if not math.isnan(total := cost.total(group))]
    if not totals:
        return None
    (high, most), (low, least) = (pick(totals, key=lambda pair: pair[0]) for pick in (max, min))
    spenders = [group for total, group in totals if total]
    return Gap(high / low if low else math.inf, most, least, spenders) if high > UNEQUAL_RATIO * low else None


def _in_words(cost: Cost, gap: Gap, *, is_alone: bool) -> str:
    most, least = printable(gap.most.strategy), printable(gap.least.strategy)
    at = "at" if is_alone else "for example at"
    where = f" ({at} {point_text(gap.most.point)})" if gap.most.point else ""
    if math.isinf(gap.ratio):
        spenders = listed((printable(group.strategy) for group in gap.spenders), "and")
        return f"{spenders} needed {cost.noun}, while {least} needed none{where}"
    times = f"{gap.ratio:,.0f}" if gap.ratio >= 100 else f"{gap.ratio:.3g}"
    return f"{most} took {times} times the {cost.noun} of {least}{where}"
