"""The HTML page: one file that holds its pictures and asks for nothing."""

import base64
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import jinja2

from uavfl.client.settings import OWN_SPLIT_NOTE
from uavfl.core import storage
from uavfl.core.threads import GLOBAL_STATE
from uavfl.reporting import canvas, comparison, summary
from uavfl.reporting.assumptions import given_for_nothing
from uavfl.reporting.figures import Gallery
from uavfl.reporting.records import Record
from uavfl.reporting.tables import name_columns
from uavfl.reporting.tuning import tuning_rows
from uavfl.reporting.words import counted, printable, setting_text
from uavfl.server.config.keys import DEFAULTS, PATH_KEYS, is_channel_key
from uavfl.server.config.loading import values_of
from uavfl.server.store.folder import RunFolder
from uavfl.studies.folder import StudyFolder

MAX_ROWS = 300
MAX_UNFINISHED = 30
MAX_VALUES = 12


class Image(NamedTuple):
    """A saved figure, with its PNG in base 64."""

    name: str
    caption: str
    png: str


class Setting(NamedTuple):
    """A setting, with every value that it takes."""

    key: str
    text: str
    is_default: bool


def write_report(stored: RunFolder | StudyFolder, record: Record | None = None) -> Path:
    """Write report.html, a study's tables, and each figure as PNG and PDF. Return the page."""
    record = record or Record.read(stored)
    if isinstance(stored, StudyFolder):
        write_tables(stored, record)
    gallery = Gallery(record)
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("uavfl.reporting", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    html = templates.get_template("page.html.jinja").render(
        title=printable(stored.path.resolve().name),
        outline=_outline(record),
        caveats=summary.caveats(record),
        gifts=given_for_nothing(record),
        unfinished=summary.unfinished_runs(record, MAX_UNFINISHED),
        names=name_columns(record),
        outcomes=summary.outcome_columns(record),
        costs=summary.cost_columns(record),
        tables=summary.further_tables(record),
        max_rows=MAX_ROWS,
        final_figures=summary.final_figures(record),
        has_trials=record.most_trials > 1,
        omissions=gallery.omissions,
        sections=_save_figures(gallery, stored.path / canvas.FIGURES_FOLDER),
        settings=_settings(record),
        versions=record.runs[0].folder.summary().get("versions", {}),
    )
    page = stored.path / "report.html"
    storage.write_text(page, html)
    return page


def write_tables(study: StudyFolder, record: Record) -> None:
    """Write comparison.csv, and tuning.csv once the study is tuned."""
    columns = comparison.comparison_columns(record)
    study.write_table("comparison.csv", columns, comparison.comparison_rows(record))
    if rows := tuning_rows(record):
        study.write_table("tuning.csv", list(rows[0]), rows)


def _save_figures(gallery: Gallery, folder: Path) -> dict[str, list[Image]]:
    sections: dict[str, list[Image]] = {}
    with GLOBAL_STATE, canvas.house_style():
        for section, name, caption, figure in gallery:
            if figure is not None:
                png, _ = canvas.save(figure, folder / f"{name}.png", folder / f"{name}.pdf")
                sections.setdefault(section, []).append(Image(name, caption, base64.b64encode(png).decode()))
    return sections


def _outline(record: Record) -> list[str]:
    """Return the size of the experiment in a few phrases, leaving out what the sweep varies."""
    settings, strategies = record.runs[0].folder.settings, record.strategies
    phrases = {
        "strategy": printable(strategies[0])
        if len(strategies) == 1
        else counted(len(strategies), "strategy"),
        "trials": "" if record.kind == "run" else counted(record.most_trials, "trial"),
        "rounds": f"{settings.emulated_seconds:,.0f} emulated seconds"
        if settings.emulated_seconds
        else counted(min(record.common_rounds, default=settings.rounds), "round"),
        "devices.count": counted(settings.devices.count, "device"),
        "data.name": settings.data.name,
        "data.split": f"{settings.data.split} split",
    }
    if len({len(group.runs) for group in record.groups}) > 1:
        phrases["trials"] = f"up to {phrases['trials']}"
    if app := record.runs[0].folder.app:
        kind = "the Flower app" if settings.app.dir else "a Flower app with"
        phrases |= {"data.name": f"{kind} {printable(app)}", "data.split": ""}
    if OWN_SPLIT_NOTE in record.runs[0].folder.summary().get("notes", []):
        phrases["data.split"] = "its own split"
    if "devices.file" in record.sweep:
        del phrases["devices.count"]
    return [phrase for key, phrase in phrases.items() if phrase and key not in record.sweep]


def _settings(record: Record) -> dict[str, list[Setting]]:
    """Return the settings by their table in config.toml."""
    tables: dict[str, list[Setting]] = {}
    for setting in _each_setting(record):
        table, _, key = setting.key.rpartition(".")
        tables.setdefault(table or "general", []).append(setting._replace(key=key))
    return tables


def _each_setting(record: Record) -> Iterator[Setting]:
    runs = [values_of(run.folder.settings) for run in record.runs]
    is_app = record.runs[0].folder.app
    for key, default in (DEFAULTS | {key: "" for run in runs for key in run if key not in DEFAULTS}).items():
        if (is_app and not is_channel_key(key)) if not key.startswith("app.") else not runs[0]["app.dir"]:
            continue
        values = [run[key] for run in runs if key in run]
        if key in PATH_KEYS:  # Each run has its own copy of a table of devices, so the folders differ.
            values = [value and Path(value).name for value in values]
        values = record.sweep.get(key, values)
        texts = list(dict.fromkeys(map(setting_text, values)))
        rest = f" and {len(texts) - MAX_VALUES:,} more" if len(texts) > MAX_VALUES else ""
        yield Setting(key, ", ".join(texts[:MAX_VALUES]) + rest, texts == [setting_text(default)])
