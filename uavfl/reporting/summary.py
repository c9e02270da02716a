"""The summary table and its caveats as plain text, for the page and the terminal alike."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from uavfl.reporting import measures
from uavfl.reporting.assumptions import errors_of_schemes, heavy_side_traffic, threat_models
from uavfl.reporting.comparison import comparison_table
from uavfl.reporting.costs import unequal_spending
from uavfl.reporting.journal import journal_table
from uavfl.reporting.masts import mast_caveats
from uavfl.reporting.measures import AIRTIME, DEVICE_ENERGY, Measure
from uavfl.reporting.records import Group, Record, Run
from uavfl.reporting.tables import EMPTY, Column, Table, out_of
from uavfl.reporting.tuning import tuning_caveats, tuning_table
from uavfl.reporting.words import counted, printable, shortened
from uavfl.server.store.folder import Row

MAX_CAUSE_LENGTH = 600
TABULATED = (
    *(measures.ACCURACY, measures.LOSS, measures.ERROR),
    *(measures.UAV_ENERGY, DEVICE_ENERGY, AIRTIME, measures.PLAN_TIME),
    *(measures.BIAS, measures.NOISE, measures.CHANNEL_USES, measures.TIME),
)
MAX_NOTES = 10


def outcome_columns(record: Record) -> list[Column]:
    """Return how far the runs got, and how well they learnt."""
    count = (
        ("Rounds", "", "Rounds finished.", _rounds)
        if record.kind == "run"
        else ("Trials", "", "Finished trials. Only these count towards the means.", _trials)
    )
    error = "The measured NMSE of the aggregated update: the mean over rounds of its values in dB."
    privacy = "ε of the worst-off device after the last round, at privacy.delta."
    mine = "A metric of your own, after the last round."
    is_own = record.lacks_accuracy or any(
        run.folder.app or run.folder.settings.train.loss for run in record.runs
    )
    loss, decimals = ("Your loss", None) if is_own else ("Cross-entropy", 3)
    return _filled(
        record,
        count,
        ("Accuracy", "%", "On the test set, after the last round.", _estimate(measures.ACCURACY, 1)),
        ("Loss", "", f"{loss} on the test set, after the last round.", _estimate(measures.LOSS, decimals)),
        *((own.label, "", mine, _estimate(own, None)) for own in measures.own(record)),
        ("Privacy", "ε", privacy, _estimate(measures.EPSILON, None)),
        ("Error", "dB", error, _estimate(measures.ERROR, 1)),
        (
            "Bias",
            "dB",
            "The part of the predicted error that comes from wrong weights: the mean of its values in dB.",
            _estimate(measures.BIAS, 1),
        ),
        (
            "Noise",
            "dB",
            "The part of the predicted error that comes from noise: the mean of its values in dB.",
            _estimate(measures.NOISE, 1),
        ),
    )


def final_figures(record: Record) -> list[str]:
    """Return what to call the figures of the test, at the start of a sentence."""
    return (["Loss"] if record.lacks_accuracy else ["Accuracy", "loss"]) + ["your metrics"] * bool(
        record.metrics
    )


def cost_columns(record: Record) -> list[Column]:
    """Return what a round cost, and what went wrong in some."""
    return _filled(
        record,
        ("Propulsion", "kJ", "The UAV's mean energy in a round.", _mean(measures.UAV_ENERGY, ".1f")),
        (
            "Transmit",
            "J",
            "The mean energy that all devices radiate in a round.",
            _mean(DEVICE_ENERGY, "#.3g"),
        ),
        ("Airtime", "s", "The mean duration of a round's slots.", _mean(AIRTIME, ".4g")),
        (
            "Spectrum",
            "uses",
            "The mean number of channel uses (complex symbols) in a round.",
            _mean(measures.CHANNEL_USES, ".0f"),
        ),
        (
            "Side link",
            "uses",
            "The mean channel uses that a round's side traffic would need on the run's own link.",
            _mean(measures.SIDE_LINK_USES, ".0f"),
        ),
        (
            "Time",
            "s, total",
            "Emulated time, from the start to the end of the run.",
            _mean(measures.TIME, ".4g"),
        ),
        ("Planning", "s", "The mean computer time to plan a round.", _mean(measures.PLAN_TIME, ".3f")),
        ("Over budget", "", "Flights that broke flight.energy-budget-j, in all trials.", _over_budget),
        ("Missed", "", "Replies that devices missed, in all trials.", _missed),
    )


def further_tables(record: Record) -> list[Table]:
    """Return the tables that follow the summary."""
    return [
        table for table in (journal_table(record), comparison_table(record), tuning_table(record)) if table
    ]


def summary_rows(record: Record) -> list[Row]:
    """Return the table as numbers, under the names and in the units of metrics.csv."""
    rows = []
    for group in record.groups:
        row = {"strategy": group.strategy, **dict(group.point), "trials": len(group.finished)}
        row |= _figures(group, *TABULATED, *measures.own(record))
        flags = np.concatenate([run.columns["over_budget"] for run in group.runs])
        over = int(np.nansum(flags)) if np.isfinite(flags).any() else None
        row |= {"over_budget": over, "missed": sum(run.missed for run in group.runs)}
        rows.append(row | _figures(group, measures.SIDE_BITS, measures.SIDE_LINK_USES, measures.EPSILON))
    return rows


def _figures(group: Group, *wanted: Measure) -> Row:
    row: Row = {}
    for measure in wanted:
        mean, margin = (None if math.isnan(x) else x for x in replace(measure, scale=1).final(group))
        row |= {measure.column: mean, f"{measure.column}_margin": margin}
    return row


def comparison_caveats(record: Record) -> list[str]:
    """Return the ways in which a study does not compare what it seems to."""
    notes = [
        f"Sweeping {printable(key)} had no effect: its values gave identical numbers in every run."
        for key in record.idle_keys
    ]
    if record.common_rounds:
        rounds = " and ".join(f"{last:,}" for last in record.common_rounds)
        notes.append(
            f"The runs are of unequal length, so they are compared at round {rounds}. "
            "results.csv has their later rounds."
        )
    return [*notes, *_unequal_averaging(record), *tuning_caveats(record)]


def _unequal_averaging(record: Record) -> list[str]:
    """Name the strategies that are tested on a mean of models, if a rival is tested on its last one."""
    kept = [(group, group.runs[0].folder.settings.server.average_rounds) for group in record.groups]
    plain = {group.point for group, rounds in kept if rounds == 1}
    names = dict.fromkeys(group.strategy for group, rounds in kept if rounds > 1 and group.point in plain)
    if not names:
        return []
    return [
        f"The mean of the last models is tested for {printable(', '.join(names))}, and the other strategies "
        "are tested on their last model alone. Set or tune server.average-rounds to treat all alike."
    ]


def caveats(record: Record) -> list[str]:
    """Return what a reader must know before trusting the table."""
    notes = []
    if unfinished := sum(not run.is_done for run in record.runs):
        which = "The run is" if record.kind == "run" else f"{unfinished:,} of {len(record.runs):,} runs are"
        notes.append(f"{which} not finished. Only a finished run has final figures.")
    if stopped := sum(run.folder.is_stopped for run in record.runs):
        which = "the run" if record.kind == "run" else f"{stopped:,} of {counted(len(record.runs), 'run')}"
        notes.append(f"A callback stopped {which} before the last planned round.")
    if any(run.is_done and run.folder.app and not run.is_tested.any() for run in record.runs):
        notes.append(
            "The app's test gave neither an accuracy nor a loss, so nothing here shows what it learnt. "
            "Only metrics that are single numbers are recorded, and not those in a list or a dict."
        )
    notes += comparison_caveats(record) + unequal_spending(record) + heavy_side_traffic(record)
    notes += errors_of_schemes(record) + threat_models(record) + mast_caveats(record)
    if any(run.folder.settings.data.validation_share for run in record.runs):
        notes.append(
            "Where data.validation-share is set, the figures are on validation data, not the test set."
        )
    notes += map(
        printable,
        list(dict.fromkeys(note for run in record.runs for note in run.folder.summary().get("notes", [])))[
            :MAX_NOTES
        ],
    )
    if missed := sum(run.missed for run in record.runs):
        due = sum(run.rounds * run.folder.settings.devices.count for run in record.runs)
        notes.append(f"Devices missed {missed:,} of {due:,} replies. See missing.csv.")
    if over := int(sum(np.nansum(run.columns["over_budget"]) for run in record.runs)):
        notes.append(f"The UAV went over its energy budget in {counted(over, 'flight')}.")
    for name, column in (("error", "nmse_db"), ("bias", "bias_db"), ("noise", "noise_db")):
        if exact := sum(np.isneginf(run.columns[column]).sum() for run in record.runs):
            notes.append(
                f"The {name} is -inf dB in {counted(exact, 'round')}, which curves and means leave out."
            )
    return notes


def unfinished_runs(record: Record, limit: int) -> list[str]:
    """Return a line on each unfinished run up to the limit, with those that failed first."""
    runs = [run for run in record.runs if not run.is_done]
    runs.sort(key=lambda run: run.folder.summary().get("status") != "failed")
    rest = [f"And {len(runs) - limit:,} more."] if len(runs) > limit else []
    return [*map(_fate, runs[:limit]), *rest]


def _fate(run: Run) -> str:
    summary = run.folder.summary()
    verb = {"failed": "failed", "interrupted": "was interrupted"}.get(
        summary.get("status", ""), "is unfinished"
    )
    cause = shortened(str(summary.get("error") or ""), MAX_CAUSE_LENGTH)
    progress = f"after {run.rounds:,} of {counted(run.folder.settings.rounds, 'round')}"
    return printable(f"{run.folder.path.name} {verb} {progress}. {cause}")


def _filled(record: Record, *specifications: tuple[str, str, str, Callable[[Group], str]]) -> list[Column]:
    columns = [
        Column(heading, unit, meaning, [cell(group) for group in record.groups])
        for heading, unit, meaning, cell in specifications
    ]
    return [column for column in columns if set(column.cells) != {EMPTY}]


def _estimate(measure: Measure, decimals: int | None) -> Callable[[Group], str]:
    """Without `decimals`, as for a quantity of unknown size, there are four significant digits."""

    def text(x: float) -> str:
        return f"{x:.4g}" if decimals is None else f"{x:.{decimals}f}" if abs(x) < 1e5 else f"{x:.2e}"

    def cell(group: Group) -> str:
        parts = [part for part in measure.final(group) if not math.isnan(part)]
        return " ± ".join(map(text, parts)) or EMPTY

    return cell


def _mean(measure: Measure, layout: str) -> Callable[[Group], str]:
    def cell(group: Group) -> str:
        mean, _ = measure.final(group)
        if math.isnan(mean):
            return EMPTY
        return f"{mean:,.0f}" if mean >= 1000 else format(mean, layout).removesuffix(".")

    return cell


def _rounds(group: Group) -> str:
    return out_of(group.runs[0].rounds, group.runs[0].folder.settings.rounds)


def _trials(group: Group) -> str:
    return out_of(len(group.finished), len(group.runs))


def _over_budget(group: Group) -> str:
    flags = np.concatenate([run.columns["over_budget"] for run in group.runs])
    flights = np.isfinite(flags).sum()
    return f"{np.nansum(flags):,.0f} of {flights:,}" if flights else EMPTY


def _missed(group: Group) -> str:
    missed = sum(run.missed for run in group.runs)
    return f"{missed:,}" if missed else EMPTY
