"""Each strategy's accuracy, or else its loss, against the first one's, paired by each trial's seed."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from uavfl.reporting import measures
from uavfl.reporting.records import Group, Record
from uavfl.reporting.samples import over_trials
from uavfl.reporting.tables import EMPTY, Column, Table, name_columns, out_of
from uavfl.reporting.words import printable
from uavfl.server.store.folder import Row

DIFFERENCES = ("difference", "difference_low", "difference_high")


class Paired(NamedTuple):
    """Means over the trials that both strategies finished, and the ends of the 95% interval. NaN if none."""

    trials: int
    score: float
    difference: float
    low: float
    high: float


def paired(record: Record) -> list[Paired]:
    """Return each group against the first strategy at its point of the sweep."""
    firsts = {group.point: group for group in record.groups if group.strategy == record.strategies[0]}
    column = measures.score(record).column
    return [_against(group, firsts.get(group.point), column) for group in record.groups]


def comparison_columns(record: Record) -> list[str]:
    """Return the header of comparison.csv. A compared loss comes last, and leaves `accuracy` empty."""
    return ["strategy", *record.sweep, "trials", "accuracy", *DIFFERENCES, *["loss"] * record.lacks_accuracy]


def comparison_rows(record: Record) -> list[Row]:
    """Return comparison.csv."""
    names = ("trials", measures.score(record).column, *DIFFERENCES)
    return [
        {"strategy": group.strategy, **dict(group.point)}
        | {name: None if math.isnan(value) else value for name, value in zip(names, pair, strict=True)}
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
    is_loss = record.lacks_accuracy
    unit, text = ("in loss", "{:+.3g}".format) if is_loss else ("points", lambda x: f"{100 * x:+.2f}")
    columns = [
        Column("Pairs", "", "", [out_of(pair.trials, len(group.runs)) for group, pair in shown]),
        Column("Difference", unit, "", [text(pair.difference) for pair in pairs]),
        Column("95% interval", unit, "", [_interval(pair, text) for pair in pairs]),
        Column("Verdict", "", "", [_verdict(pair, is_loss) for pair in pairs]),
    ]
    note = (
        f"The difference is a strategy's final {measures.score(record).column} minus that of "
        f"{printable(first)} in the same trial{', so below zero is better' * is_loss}. A strategy is better "
        "or worse only if the interval does not contain zero. A single trial gives no interval."
    )
    if any(pair.trials < len(group.runs) for group, pair in shown):
        note += " Only trials that both finished are paired. That favours a strategy that failed in others."
    return Table(f"Against {printable(first)}", name_columns(record, groups), columns, note)


def _against(group: Group, first: Group | None, column: str) -> Paired:
    own = _finals(group, column)
    theirs = dict.fromkeys(own, math.nan) if first is None else _finals(first, column)
    if not (both := [np.array([own[k], own[k] - theirs[k]]) for k in own if k in theirs]):
        return Paired(0, *[math.nan] * 4)
    (score, difference), (_, margin) = (part.tolist() for part in over_trials(both))
    return Paired(len(both), score, difference, difference - margin, difference + margin)


def _finals(group: Group, column: str) -> dict[int, float]:
    finals = {run.trial: float(run.columns[column][-1]) for run in group.finished}
    return {trial: final for trial, final in finals.items() if not math.isnan(final)}


def _interval(pair: Paired, text: Callable[[float], str]) -> str:
    return EMPTY if math.isnan(pair.low) else f"{text(pair.low)} to {text(pair.high)}"


def _verdict(pair: Paired, is_loss: bool) -> str:
    higher, lower = ("worse", "better") if is_loss else ("better", "worse")
    return higher if pair.low > 0 else lower if pair.high < 0 else "can't tell"
