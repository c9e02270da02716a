"""What tuning chose, and what a reader must know of it."""

from collections.abc import Iterator

from uavfl.reporting.records import Record, point_text
from uavfl.reporting.tables import EMPTY, Column, Table, name_columns
from uavfl.reporting.words import counted, printable, setting_text, shortened
from uavfl.server.store.folder import Row
from uavfl.studies.folder import Candidate

MAX_CAUSE_LENGTH = 200
MAX_NAMED = 5


def tuning_rows(record: Record) -> list[Row]:
    """Return tuning.csv."""
    return [
        {"strategy": one.strategy, **one.point, **one.tuned}
        | {"validation_accuracy": one.accuracy, "chosen": int(one.chosen)}
        | ({"validation_loss": one.loss} if _is_by_loss(record) else {})
        for one in record.candidates
    ]


def tuning_table(record: Record) -> Table | None:
    """Return the values that each strategy's trials ran with."""
    if not record.candidates:
        return None
    by_group = {(one.strategy, *one.point.items()): one for one in record.candidates if one.chosen}
    chosen = [by_group[group.strategy, *group.point] for group in record.groups]
    edges = _edges(record)
    columns = [
        Column(printable(key), "", "", [_cell(one, key, edges) for one in chosen]) for key in chosen[0].tuned
    ]
    best, unit = ("lowest loss", "loss") if _is_by_loss(record) else ("best accuracy", "%")
    seeds, lengths = chosen[0].seeds, sorted({one.rounds for one in chosen})
    note = (
        f"These values gave the {best} on data held out of the training set, after round "
        f"{' or '.join(f'{rounds:,}' for rounds in lengths)}, on the {'seeds' if len(seeds) > 1 else 'seed'} "
        f"{', '.join(map(str, seeds))}. tuning.csv has every candidate."
    )
    return Table(
        "Tuned values",
        name_columns(record),
        [*columns, Column("Validation", unit, "", list(map(_score, chosen)))],
        note,
    )


def tuning_caveats(record: Record) -> Iterator[str]:
    """Yield the ways in which a strategy may not have had its best values."""
    if record.awaits_tuning:
        yield "Tuning is not finished, so no trial has begun. The tuned settings shown are not final."
    edges, chosen = _edges(record), [one for one in record.candidates if one.chosen]
    for key in edges:
        if whose := [one for one in chosen if _is_at_edge(one, key, edges)]:
            names = _some([f"{setting_text(one.tuned[key])} for {_name(one)}" for one in whose])
            yield f"The best {key} lies at the edge of the values tried: {names}. Try a wider range."
    if untuned := [_name(one) for one in chosen if not one.has_score]:
        yield f"No candidate finished for {_some(untuned)}, so those trials used the first values, untuned."
    if failed := [one for one in record.candidates if one.error]:
        first, cause = failed[0], printable(shortened(str(failed[0].error), MAX_CAUSE_LENGTH))
        yield (
            f"{len(failed):,} of {counted(len(record.candidates), 'candidate')} failed in tuning, and lost. "
            f"The first was {_name(first)} with {point_text(tuple(first.tuned.items()))}: {cause}"
        )


def _is_by_loss(record: Record) -> bool:
    return any(one.loss is not None for one in record.candidates)


def _score(one: Candidate) -> str:
    if one.accuracy is not None:
        return f"{100 * one.accuracy:.1f}"
    return EMPTY if one.loss is None else f"{one.loss:.4g}"


def _edges(record: Record) -> dict[str, tuple[float, float]]:
    """Return the least and the greatest number tried, of each key that had several."""
    numbers: dict[str, set[float]] = {}
    for key, value in (pair for one in record.candidates for pair in one.tuned.items()):
        if type(value) in (int, float):
            numbers.setdefault(key, set()).add(value)
    return {key: (min(tried), max(tried)) for key, tried in numbers.items() if len(tried) > 1}


def _is_at_edge(one: Candidate, key: str, edges: dict[str, tuple[float, float]]) -> bool:
    return one.has_score and key not in one.idle and one.tuned[key] in edges.get(key, ())


def _cell(one: Candidate, key: str, edges: dict[str, tuple[float, float]]) -> str:
    if key in one.idle:
        return "no effect"
    return setting_text(one.tuned[key]) + (" (edge)" if _is_at_edge(one, key, edges) else "")


def _name(one: Candidate) -> str:
    return printable(one.strategy) + (f" at {point_text(tuple(one.point.items()))}" if one.point else "")


def _some(names: list[str]) -> str:
    rest = f"; and {len(names) - MAX_NAMED:,} more" if len(names) > MAX_NAMED else ""
    return "; ".join(names[:MAX_NAMED]) + rest
