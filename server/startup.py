"""Starting and resuming, with the same checks and warnings from the command line, Python and `flwr run`."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from uavfl.channel.placement import site_warnings
from uavfl.channel.settings import FlightSettings
from uavfl.channel.site import Site
from uavfl.core.errors import InputError
from uavfl.core.extras import import_extra
from uavfl.core.plugins import Objects, check_not_hidden, is_reference, refer_to, search_also
from uavfl.server.callbacks import Callback
from uavfl.server.capacity import check_memory, check_scale
from uavfl.server.config.effects import idle_settings
from uavfl.server.config.loading import check_scheme_fields, load_settings, values_of
from uavfl.server.config.request import Overrides, Request
from uavfl.server.config.settings import Settings
from uavfl.server.config.wrapped import on_the_air
from uavfl.server.store.folder import RunFolder
from uavfl.server.store.locks import check_unused, locked, new_folder, study_of
from uavfl.server.store.provenance import changes_since, code_of
from uavfl.server.store.resuming import changed_settings, matching_checkpoint
from uavfl.server.store.staging import staged
from uavfl.strategy.catalogue import OwnPlanner, entry_of, find_planner, may_fly
from uavfl.strategy.optimisation.constraints import FlightLimits
from uavfl.strategy.planners import ENTRIES


@contextmanager
def new_run(request: Request, out: str | Path | None, callback: Callback) -> Iterator[RunFolder]:
    """Check a run, and then make its folder and hold it."""
    request.warn(callback.on_warning)
    settings, site = load_settings(request.values, request.objects)
    check_unused(out)
    check_runs([(settings, site)], request.objects, callback)
    with new_folder(out, settings.strategy) as path:
        with staged(path) as draft:
            RunFolder.create(
                draft, settings, site, request.module_folders, code_of(settings, request.objects)
            )
        yield RunFolder(path)


@contextmanager
def resuming(
    top: Path,
    runs: list[RunFolder],
    changes: Overrides,
    objects: Iterable[object],
    callback: Callback,
    swept: Collection[str] = (),
) -> Iterator[Objects]:
    """Hold the folder `top`, check that its runs can go on, and change them. Yield their objects."""
    if any(run.app and not run.settings.app.dir for run in runs):
        raise InputError(
            f"{top} is the record of a Flower app under over_the_air, whose state uavfl does not hold, "
            "so it can't be resumed. Run the app again."
        )
    module_folders = [path for run in runs for path in run.summary().get("module_folders", [])]
    search_also(module_folders)  # Before the working folder, which may have other modules of those names.
    request = Request(None, changes)
    for thing in objects:
        refer_to(thing, request.objects)
    named = {name for run in runs for name in run.settings.code.values() if is_reference(name)}
    strangers = {name for name in request.objects if not {name, name.removeprefix("uavfl.")} & named}
    if strangers and named - request.objects.keys():
        raise InputError(
            f"{min(strangers)!r} is not an object that the run began with: {', '.join(sorted(named))}."
        )
    length_keys = {"rounds", "emulated-seconds"}
    if fixed := {*request.values, *(length_keys if length_keys & request.values.keys() else ())} & {*swept}:
        raise InputError(f"The study sweeps {fixed.pop()}, so that can't be set for all its runs.")
    check_scheme_fields(request.values, [run.settings for run in runs])
    wanted = [(run, changed_settings(run, request.values, request.objects)) for run in runs]
    if (study := study_of(top)) and any(new.rounds != run.settings.rounds for run, new in wanted):
        raise InputError(
            f"{top.name} is one run of a study, whose table compares runs of equal length. To change rounds, "
            f"resume the whole study, {study}, or a copy of this run in another folder."
        )
    with locked(top):
        if unfinished := [
            (run, new) for run, new in wanted if not run.is_done or new.rounds != run.settings.rounds
        ]:
            for key, name in {item for _, new in unfinished for item in new.code.items()}:
                check_not_hidden(key, name, set(module_folders))
            check_runs([(new, run.site) for run, new in unfinished], request.objects, Callback())
        for run, new in unfinished:
            matching_checkpoint(run, new, request.objects)
        for run, change in [
            (run, changes_since(run.summary(), new, request.objects)) for run, new in unfinished
        ]:
            if change:
                done = len(run.rows())
                note = f"After round {done}, {change.pop('text')}, which may change numbers."
                run.add_note(note, {"round": done, **change})
                callback.on_warning(note)
        for run, new in wanted if request.values else ():
            length = {"rounds": new.rounds, "emulated-seconds": new.emulated_seconds}
            if (run, new) in unfinished:
                run.change(
                    {key: value for key, value in values_of(new).items() if key in request.values} | length
                )
            elif new.emulated_seconds != run.settings.emulated_seconds:
                run.change(length)
        yield request.objects


def check_runs(runs: list[tuple[Settings, Site]], objects: Objects, callback: Callback) -> None:
    """Refuse runs that can't start, before anything is written. Parts that runs share are built once."""
    aired = [on_the_air(settings, objects)[0] for settings, _ in runs]
    for settings in aired:
        check_memory(settings)
    for warning in dict.fromkeys(text for settings in aired for text in check_scale(settings)):
        callback.on_warning(warning)
    if any(settings.tensorboard for settings, _ in runs):
        import_extra("tensorboard", "tensorboard = true")
    if any(settings.app.dir for settings, _ in runs):
        from uavfl.server.apps.checks import check_apps  # It brings Flower.

        for warning in check_apps([settings for settings, _ in runs], objects):
            callback.on_warning(warning)
        return check_flights(runs, objects, callback)
    # These bring torch, which the check above must not wait for.
    from uavfl.client.data.loading import forget_data
    from uavfl.server.experiment import Experiment

    forget_data()
    entries: dict[object, int] = {}
    seen: set[object] = set()
    for settings, site in sorted(runs, key=lambda run: run[0].data.name):  # One data set is kept at a time.
        model = (settings.data.name, settings.train.model)
        training = settings.train.model_copy(update={"lr": 1, "momentum": 0})  # Any of these can start.
        parts = {
            (settings.strategy, settings.baseline, settings.scheme, settings.devices.count, model, training),
            (settings.strategy, bool(settings.privacy.clip), settings.attack.kind, model, training),
            (settings.seed, settings.data, training, site.villages.tobytes()),
        }
        if not parts <= seen:
            entries[model] = Experiment(settings, site, objects).entries
            seen |= parts
        check_memory(settings, entries[model])
    check_flights(runs, objects, callback)


def check_flights(runs: list[tuple[Settings, Site]], objects: Objects, callback: Callback) -> None:
    """Refuse flights that can't be flown, and point out what looks amiss."""
    for settings in {(settings.strategy, settings.flight): settings for settings, _ in runs}.values():
        aired, named = on_the_air(settings, objects)
        _check_budget(aired.strategy, aired.flight, named)
    warn_about([(on_the_air(settings, objects)[0], site) for settings, site in runs], callback)


def _check_budget(strategy: str, flight: FlightSettings, objects: Objects) -> None:
    """Refuse a budget that no flight can keep to, if the planner would try. The others only record it."""
    if flight.energy_budget_j is None:
        return
    keepers = [find_planner(name, {}) for name, entry in ENTRIES.items() if entry.keeps_budget]
    planner = find_planner(strategy, objects)
    if (planner.planner if isinstance(planner, OwnPlanner) else planner) in keepers:
        FlightLimits(flight, flight.slots)


def warn_about(runs: list[tuple[Settings, Site]], callback: Callback) -> None:
    """Point out settings that act in no run, and what looks amiss in the site where most does."""
    for warning in idle_settings([values_of(settings) for settings, _ in runs]):
        callback.on_warning(warning)
    if any(
        run.emulated_seconds and run.radio.mean_power_w and run.radio.mean_power_per == "round"
        for run, _ in runs
    ):
        callback.on_warning(
            "radio.mean-power-per is round, so at equal time a strategy with shorter rounds spends more "
            "energy. A new run with radio.mean-power-per=second gives all the same energy."
        )
    if any(run.radio.mean_power_w and run.radio.pilot_symbols for run, _ in runs):
        callback.on_warning(
            "Pilots go at full power, outside radio.mean-power-w, so the devices' energies may differ."
        )
    for warning in dict.fromkeys(warning for _, site in runs for warning in site.warnings):
        callback.on_warning(warning)
    flown = (
        site_warnings(site, run.flight, run.radio, run.devices, entry_of(run.strategy).has_cut_off)
        for run, site in runs
        if may_fly(run.strategy)
    )
    for warning in max(flown, key=len, default=[]):
        callback.on_warning(warning)
