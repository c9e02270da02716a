"""Choosing each strategy's values from its candidates' runs, and giving them to its trials."""

from collections.abc import Iterator
from pathlib import Path
from statistics import fmean

from uavfl.core.errors import InputError
from uavfl.server.config.keys import Values, is_scheme_field, parse_table
from uavfl.server.config.loading import values_of
from uavfl.server.config.request import Overrides, Request
from uavfl.server.store.folder import RunFolder
from uavfl.server.store.locks import STUDY_FILE
from uavfl.strategy.catalogue import entry_of
from uavfl.studies.folder import Candidate, Entry, Stored, StudyFolder


def choose(study: StudyFolder) -> StudyFolder:
    """Settle a study whose candidates have all ended, and return it as it then reads.

    The record of the choice comes last, so that after a kill this can simply be done again.
    """
    contests: dict[object, dict[object, list[tuple[Entry, RunFolder]]]] = {}
    for entry, folder in study.tuning.runs:
        contest = contests.setdefault(_contest(entry, study), {})
        contest.setdefault(tuple(entry.swept.items()), []).append((entry, folder))
    finals = (folder.rows()[-1] for _, folder in study.tuning.runs if folder.is_done)
    column = "accuracy" if all(row["accuracy"] is not None for row in finals) else "loss"
    judged = {key: list(_judge(list(runs.values()), study, column)) for key, runs in contests.items()}
    for entry, folder in study.runs:
        if folder.checkpoint_file.exists():
            raise InputError(f"{folder.path} was trained before its study was tuned. Start a new study.")
        key = _contest(entry, study)
        rivals = zip(judged[key], contests[key].values(), strict=True)
        best, tried = next((candidate, runs[0][1]) for candidate, runs in rivals if candidate.chosen)
        unset = dict.fromkeys(filter(is_scheme_field, values_of(folder.settings)))
        folder.change(unset | _tuned(tried, parse_table(best.tuned, Path())))
    return study.with_candidates([candidate for contest in judged.values() for candidate in contest])


def check_resumable(stored: Stored, changes: Overrides) -> None:
    """Refuse to train a trial with stand-ins for its values, or candidates for unequal lengths."""
    top = stored.path.parent
    if isinstance(stored, StudyFolder):
        asked = Request(None, changes).values if stored.awaits_tuning else {}
        for key in asked.keys() & {"rounds", "emulated-seconds"}:
            if any(values_of(folder.settings)[key] != asked[key] for _, folder in stored.runs):
                raise InputError(
                    f"{key} can't change until tuning is finished. Resume without that change first."
                )
    elif (top / STUDY_FILE).is_file() and StudyFolder(top).awaits_tuning:
        raise InputError(f"{stored.path.name} is a trial of a study that is not tuned yet. Resume {top}.")


def _tuned(run: RunFolder, chosen: Values) -> Values:
    """Return the chosen values, and what follows from them, as a run's length does from `flight.updates`."""
    values = values_of(run.settings)
    keys = [*entry_of(run.link).defaults(values), "rounds", *filter(is_scheme_field, values)]
    return {key: values[key] for key in keys} | {key: chosen[key] for key in chosen if key in values}


def _contest(entry: Entry, study: StudyFolder) -> tuple[object, ...]:
    return entry.strategy, *(entry.swept[key] for key in study.swept_keys)


def _judge(
    contest: list[list[tuple[Entry, RunFolder]]], study: StudyFolder, column: str
) -> Iterator[Candidate]:
    """Yield one strategy's candidates at one point. Each is given as its runs, one a seed."""
    scores = [_score([folder for _, folder in runs], column) for runs in contest]
    sign = -1 if column == "loss" else 1
    best = max(range(len(scores)), key=lambda index: (scores[index] is not None, sign * (scores[index] or 0)))
    entries = [runs[0][0] for runs in contest]
    for index, (entry, runs) in enumerate(zip(entries, contest, strict=True)):
        causes = [str(folder.summary().get("error")) for _, folder in runs if not folder.is_done]
        twins = [other.swept for other in entries if other.folder == entry.folder]
        yield Candidate(
            entry.strategy,
            {key: entry.swept[key] for key in study.swept_keys},
            {key: entry.swept[key] for key in study.tuned_keys},
            idle=[key for key in study.tuned_keys if any(twin[key] != entry.swept[key] for twin in twins)],
            seeds=[folder.settings.seed for _, folder in runs],
            rounds=runs[0][1].settings.rounds,
            accuracy=scores[index] if column == "accuracy" else None,
            error=causes[0] if causes else None,
            chosen=index == best,
            loss=scores[index] if column == "loss" else None,
        )


def _score(runs: list[RunFolder], column: str) -> float | None:
    """Return a column's mean final value. A candidate that failed on any seed has none."""
    return fmean(run.rows()[-1][column] for run in runs) if all(run.is_done for run in runs) else None
