"""The HTML page: one file that holds its pictures and asks for nothing."""

import base64
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import jinja2

from uavfl.client.settings import OWN_SPLIT_NOTE
from uavfl.core import storage
from uavfl.reporting import canvas, comparison, latex, paragraph, replay, summary
from uavfl.reporting.assumptions import given_for_nothing
from uavfl.reporting.figures import Gallery
from uavfl.reporting.labels import relabelled
from uavfl.reporting.looks import StyleChoice, look_of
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
    """A saved figure, with its PNG in base 64. A wide one spans two columns of a paper."""

    name: str
    caption: str
    png: str
    is_wide: bool


class Setting(NamedTuple):
    """A setting, with every value that it takes."""

    key: str
    text: str
    is_default: bool


def write_report(
    stored: RunFolder | StudyFolder,
    record: Record | None = None,
    *,
    style: StyleChoice = None,
    labels: Mapping[str, str] | None = None,
) -> Path:
    """Write report.html, the files for a paper, a study's tables, and each figure. Return the page."""
    as_stored = record or Record.read(stored)
    record = relabelled(as_stored, labels)
    gallery, setup = Gallery(record, look_of(style)), paragraph.setup(record)
    if isinstance(stored, StudyFolder):
        write_tables(stored, as_stored)  # Programs join these to results.csv by name.
    storage.write_text(stored.path / "summary.tex", latex.summary_table(record))
    storage.write_text(stored.path / "setup.tex", setup.tex)
    storage.write_text(stored.path / "references.bib", setup.bibtex)
    html = render(
        "page.html.jinja",
        setup=setup,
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
        replays=gallery.replays(),
        replay_script=replay.SCRIPT,
        replay_script_hash=replay.SCRIPT_HASH,
        settings=_settings(record),
        versions=record.runs[0].folder.summary().get("versions", {}),
    )
    page = stored.path / "report.html"
    storage.write_text(page, html)
    return page


def render(template: str, **values: Any) -> str:
    """Fill in a template of this package, with all values escaped."""
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("uavfl.reporting", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return templates.get_template(template).render(values)


def write_tables(study: StudyFolder, record: Record) -> None:
    """Write comparison.csv, and tuning.csv once the study is tuned."""
    columns = comparison.comparison_columns(record)
    study.write_table("comparison.csv", columns, comparison.comparison_rows(record))
    if rows := tuning_rows(record):
        study.write_table("tuning.csv", list(rows[0]), rows)


def _save_figures(gallery: Gallery, folder: Path) -> dict[str, list[Image]]:
    sections: dict[str, list[Image]] = {}
    for (section, name, caption, _), figure in gallery.finished():
        png, _ = canvas.save(figure, folder / f"{name}.png", folder / f"{name}.pdf")
        image = Image(name, caption, base64.b64encode(png).decode(), figure.get_figwidth() > canvas.WIDE_IN)
        sections.setdefault(section, []).append(image)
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
