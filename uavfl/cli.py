"""The command line: it parses, calls the Python API, and prints."""

import json
import math
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from typing import Annotated, Any, get_type_hints

import typer
from typer.core import TyperCommand

import uavfl
from uavfl.core.errors import InputError, RunError
from uavfl.presets import PRESETS

app = typer.Typer(
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
)

Config = Annotated[str | None, typer.Argument(help=f"A TOML file, or a preset: {', '.join(PRESETS)}.")]
Folder = Annotated[str, typer.Argument(metavar="DIR", help="The folder of a run or a study.")]
Sets = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change one setting. You can repeat this option."),
]
Out = Annotated[
    str | None,
    typer.Option(metavar="DIR", help="A new folder for the results. By default, one is made in ./runs."),
]
Jobs = Annotated[
    int | None,
    typer.Option(
        metavar="N", help="How many runs train at once. By default, as many as the cores and memory allow."
    ),
]


class _Command(TyperCommand):
    """The Typer that Flower allows escapes brackets in plain help too, and loses the help of arguments."""

    def get_help(self, ctx: Any) -> str:
        hints = get_type_hints(self.callback, include_extras=True)
        for parameter in self.params:
            vars(parameter)["help"] = hints[str(parameter.name)].__metadata__[0].help
        return super().get_help(ctx).replace("\\[", "[")

    def format_arguments(self, ctx: Any, formatter: Any) -> None:
        """Typer lists the arguments itself, and Click would list them again."""


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"uavfl {metadata.version('uavfl')}")
        raise typer.Exit


VERSION = typer.Option("--version", callback=_show_version, help="Show the version.")


@app.callback()
def _root(version: Annotated[bool, VERSION] = False) -> None:
    """Federated learning over the air, with a UAV as the server.

    To start, try: uavfl run demo --set train.model=mlp

    Every setting is listed in docs/reference/settings.md.
    """


@app.command(cls=_Command)
def run(config: Config = None, sets: Sets = None, out: Out = None) -> None:
    """Train one model, and write its report."""
    with _exit_status():
        _show_result(uavfl.run(config, _pairs(sets, "--set"), out=out).folder)


@app.command(cls=_Command)
def resume(folder: Folder, sets: Sets = None, jobs: Jobs = None) -> None:
    """Continue a run or a study from its last finished round."""
    with _exit_status():
        _show_result(uavfl.resume(folder, _pairs(sets, "--set"), jobs=jobs).folder)


@app.command(cls=_Command)
def compare(
    strategies: Annotated[
        str,
        typer.Option(
            metavar="A,B,...",
            help="The strategies to compare, such as static-repeat,uav-joint. "
            "A name may be followed by settings for that strategy alone: 'A KEY=VALUE,B'.",
        ),
    ],
    config: Config = None,
    trials: Annotated[int, typer.Option(metavar="K", help="How many seeds to run each strategy with.")] = 1,
    sweep: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=V1,V2,...", help="Run the study for each of these values."),
    ] = None,
    tune: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=V1,V2,...", help="Give each strategy its best of these values, by validation data."
        ),
    ] = None,
    sets: Sets = None,
    jobs: Jobs = None,
    out: Out = None,
) -> None:
    """Compare strategies on the same positions, data and mini-batches."""
    with _exit_status():
        settings, axes, tuned = _pairs(sets, "--set"), _pairs(sweep, "--sweep"), _pairs(tune, "--tune")
        result = uavfl.compare(
            config, settings, strategies=strategies, trials=trials, sweep=axes, tune=tuned, jobs=jobs, out=out
        )
        _show_result(result.folder)


@app.command(cls=_Command)
def report(
    folder: Folder,
    style: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="ieee, a Matplotlib style, or a style file. You can repeat this option."
        ),
    ] = None,
    label: Annotated[
        list[str] | None,
        typer.Option(metavar="OLD=NEW", help="Rename a strategy in the report. You can repeat this option."),
    ] = None,
) -> None:
    """Write the HTML page and the figures of a run or a study."""
    from uavfl.reporting.labels import parse_labels

    with _exit_status():
        labels = parse_labels(label, folder) if label else None
        _show_result(uavfl.report(folder, style=style, labels=labels).parent, labels)


@app.command(cls=_Command)
def paper(
    config: Annotated[
        str | None,
        typer.Argument(
            help="paper-iid (the default), paper-noisy, or a TOML file. "
            "With journal, run the study of the journal paper's table."
        ),
    ] = None,
    trials: Annotated[
        int | None,
        typer.Option(
            metavar="K", help="Trials on each split. By default, 10 on IID data and 20 on non-IID data."
        ),
    ] = None,
    also: Annotated[str, typer.Option(metavar="A,B,...", help="Strategies to add to the paper's four.")] = "",
    sets: Sets = None,
    jobs: Jobs = None,
    out: Out = None,
) -> None:
    """Repeat the study of Zhong and others (2022). This takes hours."""
    with _exit_status():
        result = uavfl.paper(
            _pairs(sets, "--set"), config=config, trials=trials, also=also, jobs=jobs, out=out
        )
        _show_result(result.folder)


@app.command(cls=_Command)
def plan(
    config: Config = None,
    sets: Sets = None,
    stats: Annotated[
        str | None,
        typer.Option(
            metavar="FILE.json",
            help="The updates' weights and correlation. By default, equal and uncorrelated.",
        ),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the whole plan as JSON.")] = False,
    plot: Annotated[
        str | None, typer.Option(metavar="FILE", help="Draw the flight in this image file.")
    ] = None,
    export: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Save the flight as a .plan, .waypoints, .geojson or .csv file."),
    ] = None,
) -> None:
    """Plan one flight, with no training."""
    with _exit_status():
        result = uavfl.plan(config, _pairs(sets, "--set"), stats=stats, plot=plot, export=export)
        _show_plan(result, as_json, [file for file in (plot, export) if file])


def main() -> None:
    """Run the command line. Being told to terminate is taken as Ctrl-C."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    app(prog_name="uavfl")


def _show_result(folder: Path, labels: dict[str, str] | None = None) -> None:
    """Print the summary table of a run or a study, and where its files are."""
    from uavfl.reporting.terminal import print_summary
    from uavfl.studies.folder import open_folder

    print_summary(open_folder(folder), labels)
    print(f"Results: {folder}\nReport:  {folder / 'report.html'}")


def _show_plan(result: Any, as_json: bool, saved: list[str]) -> None:
    """Print a plan in full as JSON, or else in a few lines."""
    from uavfl.server.store.folder import plain

    if as_json:
        silent = {name: None for name in ("bias_db", "noise_db") if math.isinf(getattr(result, name))}
        replay = {"replay": result.replay and vars(result.replay)}
        shown = vars(result) | silent | replay  # JSON has no infinity, and no complex numbers.
        if (beams := shown.pop("beams")) is not None:
            shown["beams"] = [[[weight.real, weight.imag] for weight in beam] for beam in beams.tolist()]
        print(json.dumps(shown, default=plain))
        return
    length_m = ((result.path[1:] - result.path[:-1]) ** 2).sum(axis=1) ** 0.5
    print(
        f"{result.strategy}: error {result.flown_nmse_db:.2f} dB with N = {len(result.zeta)}, "
        f"{length_m.sum():,.0f} m flown on {result.uav_energy_j / 1000:,.1f} kJ, "
        f"planned in {result.seconds:.2f} s"
    )
    if "mast" in result.notes:
        print(f"The mast stands {result.notes['mast']}.")
    if result.replay:
        _show_replay(result, result.replay)
    for file in saved:
        print(f"Saved {file}")


def _show_replay(planned: Any, replay: Any) -> None:
    rows = [
        ("Time, s", planned.flight_seconds, replay.flight_seconds),
        ("Energy, kJ", planned.uav_energy_j / 1000, replay.uav_energy_j / 1000),
        ("Error, dB", planned.flown_nmse_db, replay.flown_nmse_db),
    ]
    if planned.zeta.any():
        rows.append(("Error with the plan's zeta, dB", planned.nmse_db, replay.planned_zeta_nmse_db))
    print(f"{f'{replay.items} items for {replay.autopilot}':32}{'Planned':>10}{'Replayed':>10}")
    for name, *values in rows:
        print(f"{name:32}", *(f"{value:10,.2f}" for value in values), sep="")
    if replay.autopilot == "generic":
        print("This mission assumes instant turns. For a real aircraft, set flight.autopilot.")


def _pairs(items: list[str] | None, flag: str) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for item in items or []:
        key, equals, value = item.partition("=")
        if not equals:
            raise InputError(f"{flag} takes KEY=VALUE, not {item!r}.")
        pairs.pop(key, None)  # The last one given wins, however the key is spelt.
        pairs[key] = value
    return pairs


@contextmanager
def _exit_status() -> Iterator[None]:
    try:
        yield
    except (InputError, RunError, KeyboardInterrupt, MemoryError) as error:
        status = 2 if isinstance(error, InputError) else 130 if isinstance(error, KeyboardInterrupt) else 1
        message = "Interrupted." if status == 130 else f"Error: {str(error) or 'Out of memory.'}"
        print(message, *getattr(error, "__notes__", ()), sep="\n", file=sys.stderr)
        raise typer.Exit(status) from None
