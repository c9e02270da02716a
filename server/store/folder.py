"""A run's folder: the settings, the site, the record of each round, and the summary."""

import json
import math
import zipfile
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from uavfl.channel.site import Site
from uavfl.core import storage
from uavfl.core.arrays import Matrix, Vector
from uavfl.core.errors import InputError
from uavfl.core.plugins import is_reference
from uavfl.formats.sites.copying import copy_devices
from uavfl.formats.text import read_json, text_cell
from uavfl.server.config.keys import Values, is_app_key, is_channel_key
from uavfl.server.config.loading import config_text, read_config, settings_from, values_of
from uavfl.server.config.settings import Settings
from uavfl.server.store.clock import Clock
from uavfl.server.store.places import COPIES, copy_place, with_copies
from uavfl.server.store.provenance import versions
from uavfl.strategy.planners import PLANNERS
from uavfl.strategy.uplink import RoundRecord

Row: TypeAlias = dict[str, Any]

FORMAT = 1
FIRST_COLUMNS = (
    *("round", "accuracy", "loss", "nmse_db", "predicted_nmse_db", "devices", "plan_seconds"),
    *("round_seconds", "uav_energy_j", "device_energy_j", "airtime_seconds", "over_budget"),
    "side_traffic_share",
)
# An earlier release let a user's metric have these names. Such a metric is kept, as `own_NAME`.
CLAIMED_COLUMNS = ("side_bits", "side_link_uses", "epsilon")
# An older folder lacks these.
LATER_COLUMNS = ("bias_db", "noise_db", "channel_uses", "emulated_seconds", *CLAIMED_COLUMNS)
COLUMNS = (*FIRST_COLUMNS, *LATER_COLUMNS)
WHOLE_COLUMNS = ("round", "devices", "over_budget", "channel_uses", "side_bits")
LAST_COLUMNS = ("accuracy", "loss", "nmse_db", "predicted_nmse_db")
TOTALLED_COLUMNS = ("uav_energy_j", "device_energy_j", "airtime_seconds", "plan_seconds", "round_seconds")
MISSING_COLUMNS = ("round", "device", "id", "cause")
SITE_KEYS, OWN_NUMBERS = ("ids", "positions", "villages", "start", "origin"), ("heights_m", "powers_w")
KEPT = ("app", "link", "module_folders", "versions", "code", "changes", "notes")


class StoredPlan(NamedTuple):
    """A round's plan as it was flown. `amplitude` has a row for each of `devices`, those that replied."""

    path: Matrix
    amplitude: Matrix
    zeta: Vector
    flies: bool
    devices: Vector
    beams: Matrix | None = None


@dataclass(frozen=True)
class RunFolder:
    """Reads and writes one run's files, but for the checkpoint and the model, which need torch."""

    path: Path

    @classmethod
    def create(
        cls,
        path: Path,
        settings: Settings,
        site: Site,
        module_folders: Iterable[str] = (),
        code: Mapping[str, Any] = {},
        app: str | None = None,
    ) -> "RunFolder":
        """Start a run that has no rounds yet. Users' modules are looked for in `module_folders`."""
        folder, values = cls(path), values_of(settings)
        if settings.app.dir:
            app, values = (
                Path(settings.app.dir).name,
                {key: values[key] for key in filter(is_app_key, values)},
            )
        elif app:
            values = {key: value for key, value in values.items() if is_channel_key(key) or key == "rounds"}
        path.mkdir(parents=True, exist_ok=True)
        if settings.devices.file:
            values["devices.file"] = copy_devices(Path(settings.devices.file), path)
        stored = {key: np.asarray(getattr(site, key)).tolist() for key in SITE_KEYS}
        stored |= {key: own.tolist() for key in OWN_NUMBERS if (own := getattr(site, key)) is not None}
        if fingerprints := copy_place(path, settings, site):
            stored["fingerprints"] = fingerprints
            values |= {key: COPIES[key] for key in fingerprints}
        storage.write_text(path / "site.json", json.dumps(stored) + "\n")
        storage.write_text(path / "config.toml", config_text(values))
        extra = (
            {"module_folders": list(module_folders), "code": code}
            if any(map(is_reference, settings.code.values()))
            else {}
        ) | ({"app": app} if app else {})
        storage.write_json(
            path / "summary.json", {"format": FORMAT, "status": "pending", "versions": versions(), **extra}
        )
        return folder

    @cached_property
    def settings(self) -> Settings:
        """The settings in config.toml."""
        self.summary()  # A newer format is named as such before its keys are found unknown.
        return settings_from(as_stored(read_config(self.path / "config.toml")))

    @cached_property
    def site(self) -> Site:
        """The site as it was when the run began."""
        file = self.path / "site.json"
        try:
            stored = read_json(file)
            positions, villages, start = (np.array(stored[key]) for key in ("positions", "villages", "start"))
            origin = stored["origin"] and tuple(stored["origin"])
            own: dict[str, Any] = {key: np.array(stored[key]) for key in OWN_NUMBERS if key in stored}
            site = Site(tuple(stored["ids"]), positions, villages, start, origin, **own)
            return with_copies(site, self.path, self.settings, stored.get("fingerprints", {}))
        except (KeyError, TypeError) as error:
            raise InputError(f"{file} is damaged ({error}).") from None

    @property
    def app(self) -> str | None:
        """If this is the record of a user's app, the name of `app.dir` or else of the wrapped strategy."""
        return self.summary().get("app")

    @property
    def link(self) -> str:
        """The strategy that carries the updates. In a run of what `over_the_air` returned, its planner."""
        return self.summary().get("link", self.settings.strategy)

    def set_link(self, name: str) -> None:
        """Record the planner of a strategy from `over_the_air`."""
        storage.write_json(self.path / "summary.json", self.summary() | {"link": name})

    @property
    def checkpoint_file(self) -> Path:
        """Where the last finished round is saved."""
        return self.path / "checkpoint.npz"

    @property
    def is_done(self) -> bool:
        """Whether all the rounds that the settings ask for have run, and the model is saved."""
        summary = self.summary()
        return summary.get("status") == "done" and summary.get("rounds") == self.settings.rounds

    @property
    def is_stopped(self) -> bool:
        """Whether a callback ended it early. Its last round is tested, and that model is saved."""
        return self.summary().get("status") == "stopped"

    def change(self, changes: Values) -> "RunFolder":
        """Rewrite some settings, and return the folder as it then reads."""
        values = values_of(self.settings) | changes
        if self.settings.devices.file:
            values["devices.file"] = Path(self.settings.devices.file).name
        values |= {key: name for key, name in COPIES.items() if values[key]}
        storage.write_text(self.path / "config.toml", config_text(values))
        return RunFolder(self.path)

    def summary(self) -> dict[str, Any]:
        """Return summary.json."""
        return read_versioned(self.path / "summary.json")

    def set_status(self, status: str, error: str | None = None) -> None:
        """Rewrite summary.json with the figures so far."""
        kept = {key: value for key, value in self.summary().items() if key in KEPT}
        summary = {"format": FORMAT, "status": status, "error": error, "strategy": self.settings.strategy}
        storage.write_json(
            self.path / "summary.json", summary | _figures(self.rows()) | {"versions": versions()} | kept
        )

    def add_note(self, text: str, change: Mapping[str, Any] | None = None) -> None:
        """Record, once, what a reader of the results must know, and any change of code or versions."""
        summary = self.summary()
        if change or text not in summary.get("notes", []):
            summary["notes"] = list(dict.fromkeys([*summary.get("notes", []), text]))
            summary |= {"changes": [*summary.get("changes", []), change]} if change else {}
            storage.write_json(self.path / "summary.json", summary)

    def rows(self) -> list[Row]:
        """Return metrics.csv, with None for an empty cell."""
        file = self.path / "metrics.csv"
        try:
            stored = [
                dict.fromkeys(LATER_COLUMNS, "") | row for row in self._renamed(storage.read_rows(file))
            ]
            columns = [*COLUMNS, *own_metrics(stored[0] if stored else ())]
            rows = [{name: _cell(name, row[name]) for name in columns} for row in stored]
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"{file} is damaged, or was saved by another program ({error}).") from None
        return self._timed(rows)

    def add_row(self, row: Row) -> None:
        """Add a round to metrics.csv. A name that is new to it gets a column at the end."""
        if row.keys() <= set(self._columns):
            storage.append_rows(self.path / "metrics.csv", self._columns, [row])
        else:
            self._write_rows([*self.rows(), row])

    def amend_last_row(self, values: Row) -> None:
        """Change some cells of the last round in metrics.csv."""
        *rows, last = self.rows()
        self._write_rows([*rows, last | values])

    def missing(self) -> list[dict[str, str]]:
        """Return missing.csv."""
        return storage.read_rows(self.path / "missing.csv")

    def add_missing(self, round_number: int, causes: Mapping[int, str]) -> None:
        """Record who missed a round, and why."""
        rows = [
            {"round": round_number, "device": m, "id": text_cell(self.site.ids[m]), "cause": text_cell(cause)}
            for m, cause in sorted(causes.items())
        ]
        if rows:
            storage.append_rows(self.path / "missing.csv", MISSING_COLUMNS, rows)

    def add_plan(self, round_number: int, record: RoundRecord) -> None:
        """Save a round's plan, if it has one."""
        if (plan := record.plan) is None:
            return
        file, notes = (
            self._plan_file(round_number),
            json.dumps({**plan.notes, "warnings": record.warnings}, default=plain),
        )
        beams = None if plan.beams is None else plan.beams.astype(np.complex64)
        stored = StoredPlan(plan.path, plan.amplitude, plan.zeta, plan.flies, record.devices, beams)
        arrays: dict[str, Any] = {name: part for name, part in stored._asdict().items() if part is not None}
        file.parent.mkdir(exist_ok=True)
        with storage.replacing(file) as stream:
            np.savez_compressed(stream, notes=np.array(notes.encode()), **arrays)

    def plan(self, round_number: int) -> StoredPlan | None:
        """Return a round's plan, if it has one."""
        if not (file := self._plan_file(round_number)).exists():
            return None
        try:
            with file.open("rb") as stream, np.load(stream) as stored:
                return StoredPlan(
                    *(stored[name][()] for name in StoredPlan._fields if name != "beams" or name in stored)
                )
        except (OSError, EOFError, ValueError, KeyError, zipfile.BadZipFile) as error:
            raise InputError(f"{file} is truncated or damaged ({error}).") from None

    def last_plan(self) -> tuple[int, StoredPlan] | None:
        """Return the last finished round that has a plan, and that plan."""
        numbers = (row["round"] for row in reversed(self.rows()))
        return next(((number, plan) for number in numbers if (plan := self.plan(number))), None)

    def rewind(self, last_row: Row | None) -> None:
        """Make the record end at the checkpoint, whose row this is, whenever the run was cut off."""
        done = last_row["round"] if last_row else 0
        rows = self.rows()
        if last_row or not (self.path / "model.pt").exists():
            del rows[done:]  # From another host, rounds arrive several at a time, before their checkpoint.
        if last_row and len(rows) == done - 1:
            rows = self._timed([*rows, dict.fromkeys(COLUMNS) | self._renamed([last_row])[0]])
        if [row["round"] for row in rows] != list(range(1, done + 1)):
            raise InputError(
                f"{self.path} is damaged: metrics.csv has {len(rows)} rounds, but checkpoint.npz has {done}."
            )
        missing = [row for row in self.missing() if int(row["round"]) <= done]
        self._write_rows(rows)
        storage.write_rows(self.path / "missing.csv", MISSING_COLUMNS, missing)
        self._plan_file(done + 1).unlink(missing_ok=True)

    @cached_property
    def _columns(self) -> list[str]:
        return storage.read_header(self.path / "metrics.csv")

    def _write_rows(self, rows: list[Row]) -> None:
        own = own_metrics(name for row in rows for name in row)
        storage.write_rows(self.path / "metrics.csv", [*COLUMNS, *own], rows)
        vars(self).pop("_columns", None)

    def _renamed(self, rows: list[Row]) -> list[Row]:
        """Return rows with today's names. If they lack our side traffic, claimed names are a user's."""
        if rows and {"side_bits", "side_link_uses"} <= rows[0].keys():
            own = map(column_of, self.summary().get("metrics", {}))  # A user may have had both names.
            if "own_side_bits" in rows[0] or "own_side_bits" not in own:
                return rows
        return [{name and column_of(name): value for name, value in row.items()} for row in rows]

    def _timed(self, rows: list[Row]) -> list[Row]:
        """Return the rows with the emulated time, which follows from their airtime if it was not recorded."""
        if all(row["emulated_seconds"] is not None for row in rows):
            return rows
        has_planner = self.settings.strategy in PLANNERS or any(row["airtime_seconds"] for row in rows)
        clock = Clock(self.settings, has_planner=has_planner)
        return [row | {"emulated_seconds": clock.advance(row["airtime_seconds"])} for row in rows]

    def _plan_file(self, round_number: int) -> Path:
        return self.path / "plans" / f"round-{round_number:04d}.npz"


def as_stored(values: Values) -> Values:
    """Return a stored run's values. Before there was `data.read`, a user's data were always read at once."""
    return {"data.read": "eager"} | values if is_reference(values.get("data.name", "")) else values


def own_metrics(names: Iterable[str]) -> list[str]:
    """Return the columns, among these, that are a user's."""
    return [name for name in dict.fromkeys(names) if name not in COLUMNS]


def column_of(metric: str) -> str:
    """Return the column of a user's metric."""
    return f"own_{metric}" if metric.removesuffix("_margin") in CLAIMED_COLUMNS else metric


def read_versioned(file: Path) -> dict[str, Any]:
    """Return a JSON file that states its format, unless a later release wrote it."""
    content = read_json(file)
    version = content.get("format") if isinstance(content, dict) else None
    if not isinstance(version, int) or version < 1:
        raise InputError(f"{file} is damaged: it does not state its format.")
    if version > FORMAT:
        raise InputError(
            f"{file} is in format {version}, which is newer than format {FORMAT}. Upgrade uavfl."
        )
    return content


def _cell(column: str, text: str) -> float | None:
    return None if text == "" else int(text) if column in WHOLE_COLUMNS else float(text)


def plain(value: Any) -> Any:
    """Return what JSON can hold of a value in a planner's notes."""
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else repr(value)


def _figures(rows: list[Row]) -> dict[str, Any]:
    def column(name: str) -> list[float]:
        return [row[name] for row in rows if row[name] is not None and math.isfinite(row[name])]

    last = {name: next(reversed(column(name)), None) for name in LAST_COLUMNS}
    mean = {"mean_nmse_db": float(np.mean(column("nmse_db"))) if column("nmse_db") else None}
    totals = {f"total_{name}": sum(column(name)) if column(name) else None for name in TOTALLED_COLUMNS}
    over = {"rounds_over_budget": sum(column("over_budget")) if column("over_budget") else None}
    last |= {"epsilon": column("epsilon")[-1]} if column("epsilon") else {}
    own = {name: next(reversed(column(name)), None) for name in own_metrics(rows[0] if rows else ())}
    return {"rounds": len(rows), **last, **mean, **totals, **over} | ({"metrics": own} if own else {})
