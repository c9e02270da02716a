"""Each strategy's accuracy against the first one's, paired by trial, since a trial's runs share a seed."""

import math
from typing import NamedTuple

import numpy as np

from uavfl.reporting.records import Group, Record
from uavfl.reporting.samples import over_trials
from uavfl.reporting.tables import EMPTY, Column, Table, name_columns, out_of
from uavfl.reporting.words import printable
from uavfl.server.store.folder import Row

COLUMNS = ("trials", "accuracy", "difference", "difference_low", "difference_high")


class Paired(NamedTuple):
    """Means over the trials that both strategies finished, and the ends of the 95% interval. NaN if none."""

    trials: int
    accuracy: float
    difference: float
    low: float
    high: float


def paired(record: Record) -> list[Paired]:
    """Return each group against the first strategy at its point of the sweep."""
    firsts = {group.point: group for group in record.groups if group.strategy == record.strategies[0]}
    return [_against(group, firsts.get(group.point)) for group in record.groups]


def comparison_rows(record: Record) -> list[Row]:
    """Return comparison.csv."""
    return [
        {"strategy": group.strategy, **dict(group.point)}
        | {name: None if math.isnan(value) else value for name, value in zip(COLUMNS, pair, strict=True)}
        for group, pair in zip(record.groups, paired(record), strict=True)
    ]


def comparison_table(record: Record) -> Table | None:
    """Return the differences with their verdicts, if there are any."""
    first = record.strategies[0]
    shown = [
        (group, pair)
        for group, pair in zip(record.groups, paired(record), strict=True)
        if group.strategy != first and not math.isnan(pair.difference)
    ]
    if not shown:
        return None
    groups, pairs = zip(*shown, strict=True)
    columns = [
        Column("Pairs", "", "", [out_of(pair.trials, len(group.runs)) for group, pair in shown]),
        Column("Difference", "points", "", [f"{100 * pair.difference:+.2f}" for pair in pairs]),
        Column("95% interval", "points", "", [_interval(pair) for pair in pairs]),
        Column("Verdict", "", "", [_verdict(pair) for pair in pairs]),
    ]
    note = (
        f"Final accuracy less that of {printable(first)}, trial by trial. A strategy is better or worse only "
        "where the interval leaves out zero; a single pair has no interval."
    )
    if any(pair.trials < len(group.runs) for group, pair in shown):
        note += " Only trials that both finished are paired, which flatters a strategy that failed in others."
    return Table(f"Against {printable(first)}", name_columns(record, groups), columns, note)


def _against(group: Group, first: Group | None) -> Paired:
    own = _finals(group)
    theirs = dict.fromkeys(own, math.nan) if first is None else _finals(first)
    if not (both := [np.array([own[k], own[k] - theirs[k]]) for k in own if k in theirs]):
        return Paired(0, *[math.nan] * 4)
    (accuracy, difference), (_, margin) = (part.tolist() for part in over_trials(both))
    return Paired(len(both), accuracy, difference, difference - margin, difference + margin)


def _finals(group: Group) -> dict[int, float]:
    finals = {run.trial: float(run.columns["accuracy"][-1]) for run in group.finished}
    return {trial: final for trial, final in finals.items() if not math.isnan(final)}


def _interval(pair: Paired) -> str:
    return EMPTY if math.isnan(pair.low) else f"{100 * pair.low:+.2f} to {100 * pair.high:+.2f}"


def _verdict(pair: Paired) -> str:
    return "better" if pair.low > 0 else "worse" if pair.high < 0 else "can't tell"
