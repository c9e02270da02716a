"""Planning one flight, with no training."""

import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from uavfl.api.missions import Replay, export_flight
from uavfl.api.progress import Display
from uavfl.api.scoring import Scorer
from uavfl.channel.aggregation import UpdateStats
from uavfl.channel.correlation import identity
from uavfl.channel.energy import mean_power_w
from uavfl.channel.real_place import mast_note
from uavfl.channel.site import Site
from uavfl.core.arrays import Matrix, Vector
from uavfl.core.errors import InputError
from uavfl.core.paths import absolute
from uavfl.core.plugins import as_run_error
from uavfl.formats.missions.writing import check_export
from uavfl.formats.stats import read_stats
from uavfl.formats.text import file_error
from uavfl.presets import PRESETS
from uavfl.server.capacity import check_memory, check_scale
from uavfl.server.config.keys import DEFAULTS
from uavfl.server.config.loading import load_settings, own_defaults
from uavfl.server.config.parts import build_uplink
from uavfl.server.config.request import Config, Overrides, Request
from uavfl.server.config.settings import Settings
from uavfl.server.startup import warn_about
from uavfl.strategy.catalogue import side_information
from uavfl.strategy.planners import PLANNERS
from uavfl.strategy.planners.checks import plan_warnings, propulsion_j
from uavfl.strategy.problem import Plan
from uavfl.strategy.segments import joined

PLOT_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


class _Pictured:
    """Shows a flight in a notebook. A slot keeps that out of the fields, which programs read and store."""

    __slots__ = ("_scene",)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self)

    def _showing(self, flight: Plan, site: Site, settings: Settings, nmse_db: float) -> Self:
        object.__setattr__(self, "_scene", (flight, site, settings, nmse_db))
        return self

    def _repr_png_(self) -> tuple[bytes, dict[str, int]] | None:
        from uavfl.reporting.maps import plan_figure

        scene = getattr(self, "_scene", None)  # A copy has none.
        return plan_figure(*scene)._repr_png_() if scene else None


@dataclass(frozen=True)
class PlanResult(_Pictured):
    """A planned flight. `seconds` is the planning alone, and `flight_seconds` the slots and the pauses.

    `nmse_db` is the error that the plan expects, and `bias_db` and `noise_db` are its two terms.
    `flown_nmse_db` is the mean over rounds with blocking, fading and phase error drawn; on the paper's link
    the two are equal. As in a run's table, a mean over rounds is that of their dB values.
    `mean_power_w` is the mean of A² · P₀ over the devices and all N slots, used or not.

    With `flight.updates` above 1, each error is the mean over the flight's segments, and `zeta` and
    `amplitude` hold the segments' one after another. A mast's plan is that of one round.

    For a digital strategy the errors are those of Gaussian updates, `zeta` is zero, and `amplitude` is the
    root mean square over each slot.

    With an array, `beams` has a complex unit vector for each slot, unless the strategy is digital.

    `replay` is there if a `.plan` or a `.waypoints` file was exported.
    """

    strategy: str
    path: Matrix
    zeta: Vector
    amplitude: Matrix
    nmse_db: float
    flown_nmse_db: float
    seconds: float
    uav_energy_j: float
    notes: dict[str, object]
    bias_db: float
    noise_db: float
    mean_power_w: float
    flight_seconds: float
    replay: Replay | None
    beams: Matrix | None = None


def plan(
    config: Config = None,
    settings: Overrides = None,
    *,
    stats: str | Path | None = None,
    plot: str | Path | None = None,
    export: str | Path | None = None,
) -> PlanResult:
    """Plan one flight from cold.

    Args:
        stats: A JSON file of `weights` and `correlation`; by default equal weights and the identity.
        plot: A picture to save, such as `flight.png`.
        export: A mission or a table to save: `.plan`, `.waypoints`, `.geojson` or `.csv`.

    The other arguments are those of `run`.
    """
    request = Request(config, settings, PRESETS)
    values = own_defaults(DEFAULTS | request.values) | request.values | {"emulated-seconds": None}
    resolved, site = load_settings(values, request.objects)
    check_memory(resolved, parameters=0)
    if export is not None:
        check_export(absolute(export), site.ids, site.positions, site.origin)
    if plot is not None and Path(plot).suffix.lower() not in PLOT_SUFFIXES:
        raise InputError(f"Can't draw {plot}: its name must end in one of {', '.join(PLOT_SUFFIXES)}.")
    uplink = build_uplink(resolved, site, request.objects)
    if uplink.navigator is None:
        raise InputError(f"{resolved.strategy} plans no flight. These do: {', '.join(PLANNERS)}.")
    count, display = len(site.ids), Display(show_progress=False)
    for warning in check_scale(resolved, trains=False):
        display.on_warning(warning)
    truth = UpdateStats(*read_stats(absolute(stats), count)) if stats else UpdateStats.alike(count)
    request.warn(display.on_warning)
    warn_about([(resolved, site)], display)
    if resolved.privacy.epsilon:
        display.on_warning("privacy.epsilon has no effect on a plan alone, which has no model and no rounds.")
    known, _ = side_information(resolved.strategy, resolved.planner)
    if stats and known == "sketch":
        display.on_warning("With no updates to sketch, the plan uses the correlation in the statistics file.")

    problem = uplink.problem(UpdateStats(truth.weights, identity(count)) if known == "identity" else truth)
    started = time.perf_counter()
    with as_run_error("The planner failed"):
        legs = uplink.navigator.first_flight(problem)
    seconds = time.perf_counter() - started
    flight = joined([leg.plan for leg in legs])
    scorer = Scorer(resolved, site, truth)
    (nmse_db, bias_db, noise_db), flown_db = scorer.expected_db(legs), scorer.flown_db(legs)
    for warning in plan_warnings(flight, resolved.flight):
        display.on_warning(warning)

    notes = dict(flight.notes)
    if resolved.mast.place == "best" and not flight.flies:
        notes["mast"] = mast_note(site, flight.path[0], resolved.flight.altitude_m)
    replay = None
    if export is not None:
        replay = export_flight(absolute(export), legs, scorer, flown_db, display.on_warning)
    if plot is not None:
        from uavfl.reporting.maps import plot_plan

        try:
            plot_plan(absolute(plot), flight, site, resolved, flown_db)
        except OSError as error:
            raise file_error(Path(plot), None, f"can't be written: {error.strerror}") from None
    return PlanResult(
        strategy=resolved.strategy,
        path=flight.path,
        zeta=flight.zeta,
        amplitude=flight.amplitude,
        nmse_db=nmse_db,
        flown_nmse_db=flown_db,
        seconds=seconds,
        uav_energy_j=propulsion_j(flight, resolved.flight),
        notes=notes,
        bias_db=bias_db,
        noise_db=noise_db,
        mean_power_w=mean_power_w(
            flight.amplitude * site.power_shares(resolved.radio.power_w)[:, None] ** 0.5,
            len(legs) * resolved.flight.segment.slots,
            resolved.radio,
        ),
        flight_seconds=len(flight.zeta) * resolved.flight.slot_seconds
        + len(legs) * resolved.flight.pause_seconds,
        replay=replay,
        beams=flight.beams,
    )._showing(flight, site, resolved, flown_db)
