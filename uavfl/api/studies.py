"""Running a comparison, or the paper's study."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from uavfl.api.callbacks import Callbacks, checked
from uavfl.api.execution import Result, execute
from uavfl.api.jobs import check_jobs
from uavfl.api.progress import Display
from uavfl.presets import PRESETS
from uavfl.server.config.request import Config, Overrides, Request
from uavfl.studies.creation import new_study
from uavfl.studies.grid import PlannedRun, grid
from uavfl.studies.journal import JOURNAL, journal_grid
from uavfl.studies.paper import paper_grid


def compare(
    config: Config = None,
    settings: Overrides = None,
    *,
    strategies: Iterable[Any] | Mapping[str, Any],
    trials: int = 1,
    sweep: Mapping[str, Iterable[Any]] | None = None,
    tune: Mapping[str, Iterable[Any]] | None = None,
    jobs: int | None = None,
    out: str | Path | None = None,
    callbacks: Callbacks = (),
    progress: bool = True,
    report: bool = True,
) -> Result:
    """Train every strategy in every trial, and write the report. Trial k, from 0, has the seed `seed` + k.

    Args:
        strategies: Names, `module:name` references or Python objects; or a mapping of labels to those.
            A name may be followed by settings for it alone, as in `"static planner.bias-weight=100"`.
            So may a mapping give them, as in `{"strategy": "uav-joint", "scheme.name": MyScheme}`.
        sweep: Values to try for a setting, such as `{"radio.gain-db": [-60, -80]}`. Several keys make a grid.
        tune: Values to choose from, given likewise. At each point of the sweep, each strategy's trials get
            those that did best for it on validation data, with seeds that no trial has.
        jobs: How many runs train side by side, as Ray tasks. By default as many as the cores and the memory
            hold, but runs with `engine` = `inline` stay in this process. With `callbacks`, runs take turns.

    The other arguments are those of `run`.
    """
    request = Request(config, settings, PRESETS)
    runs = grid(request, strategies, trials, sweep or {})
    return _run("compare", request, runs, jobs, out, callbacks, progress, report, tune)


def paper(
    settings: Overrides = None,
    *,
    config: Config = None,
    trials: int | None = None,
    also: Iterable[Any] = (),
    jobs: int | None = None,
    out: str | Path | None = None,
    callbacks: Callbacks = (),
    progress: bool = True,
    report: bool = True,
) -> Result:
    """Run the paper's study, and draw its three figures.

    Args:
        config: A preset or a TOML file in place of `paper-iid`, such as `paper-noisy`. It may set neither the
            strategy nor the split. With `journal`, the study is that of the journal paper's table instead.
        trials: Trials on each split; by default the paper's 10 on IID and 20 on non-IID data.
            The journal's study has one.
        also: More strategies to set beside the paper's four.

    The other arguments are those of `compare`.
    """
    request = Request("paper-iid" if config is None else config, settings, PRESETS)
    if config == JOURNAL:
        return _run(
            JOURNAL, request, journal_grid(request, trials, also), jobs, out, callbacks, progress, report
        )
    return _run("paper", request, paper_grid(request, trials, also), jobs, out, callbacks, progress, report)


def _run(
    kind: str,
    request: Request,
    runs: list[PlannedRun],
    jobs: int | None,
    out: Any,
    callbacks: Callbacks,
    progress: bool,
    report: bool,
    tune: Mapping[str, Any] | None = None,
) -> Result:
    check_jobs(jobs)
    callbacks = checked(callbacks, jobs)
    with Display(progress) as display, new_study(kind, request, runs, out, display, tune) as study:
        return execute(study, request.objects, display, jobs, callbacks, report)
