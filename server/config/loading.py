"""From keys and values to settings and their site, and back to a config file."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import ValidationError

from uavfl.channel.placement import load_site
from uavfl.channel.real_place import check_start, mast_fault, with_mast, with_place
from uavfl.channel.site import Site
from uavfl.client.settings import SchemeSettings
from uavfl.core.errors import InputError
from uavfl.core.plugins import Objects
from uavfl.formats.text import read_toml
from uavfl.server.config.keys import DEFAULTS, Values, flatten, is_scheme_field, parse_table
from uavfl.server.config.length import with_fitting_rounds
from uavfl.server.config.project import Project
from uavfl.server.config.settings import Settings
from uavfl.server.config.wrapped import find_wrapper
from uavfl.strategy.catalogue import entry_of, may_stand
from uavfl.strategy.planners import PLANNERS
from uavfl.strategy.schemes import scheme_fields, trusts_reports

# What a trial's strategies must have in common, if they are to be paired.
SHARED = ("seed", "rounds", "emulated-seconds", "devices.", "data.", "faults.", "flight.start-")


def read_config(file: Path) -> Values:
    """Return the values in a TOML file. A relative path in it is relative to the file."""
    table = read_toml(file)
    try:
        return parse_table(table, file.parent)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None


def settings_from(values: Values) -> Settings:
    """Return the settings with these values, and defaults for the rest."""
    try:
        return Settings.model_validate(_nested(values))
    except ValidationError as error:
        faults = (fault["msg"].removeprefix("Value error, ").removesuffix(".") for fault in error.errors())
        raise InputError(". ".join(faults) + ".") from None


def values_of(settings: Settings) -> Values:
    """Undo `settings_from`."""
    return dict(flatten(settings.model_dump(by_alias=True)))


def load_settings(
    values: Values, objects: Objects | None = None, *, is_alone: bool = True
) -> tuple[Settings, Site]:
    """Return a new run's settings and their site, with its strategy's own defaults and its scheme's.

    Unless the run `is_alone`, it may be given fields that only another run's scheme has. A strategy
    from `over_the_air` adds those of its own settings that the run leaves open.
    """
    objects, link = objects or {}, {}
    if wrapper := find_wrapper((DEFAULTS | values)["strategy"], objects):
        own = {key: value for key, value in wrapper.given.items() if is_alone or not key.startswith(SHARED)}
        if "rounds" in values:
            own.pop("emulated-seconds", None)
        values, link = own | values, {"strategy": wrapper.link}
        check_exact_broadcast(values)
    if values.get("app.dir"):
        check_exact_broadcast(values)
        values = {"rounds": app_rounds(values)} | values
    given: Values = DEFAULTS | values | link
    settings, site = _with_site({**own_defaults(given), **values})
    site = _placed(site, settings, given["strategy"])
    name = settings.scheme.name
    scheme = SchemeSettings(name=name, **scheme_fields(name, settings.scheme.fields, objects))
    settings = settings.model_copy(update={"scheme": scheme})
    if settings.privacy.clip or not trusts_reports(name, objects):
        blind = {"correlation": "identity"} | (
            {"sketch_size": 0} if entry_of(given["strategy"]).streams else {}
        )
        settings = settings.model_copy(update={"planner": settings.planner.model_copy(update=blind)})
    if is_alone:
        check_scheme_fields(values, [settings])
    return with_fitting_rounds(settings, site, objects), site


def app_rounds(values: Values) -> int:
    """Return the rounds of a run that does not say: those of its app, if it has one that says."""
    rounds = Project.read(values["app.dir"]).rounds if values.get("app.dir") else None
    return rounds or DEFAULTS["rounds"]


def check_exact_broadcast(values: Values) -> None:
    """Refuse a noisy broadcast under `over_the_air`, whose devices would never get the noise."""
    if values.get("radio.downlink-snr-db") is not None:
        raise InputError(
            "radio.downlink-snr-db can't act in over_the_air, as the strategy that you wrap sends the model."
        )


def own_defaults(values: Values) -> Values:
    """Return the defaults of a new run that depend on its other settings."""
    per = "second" if values.get("emulated-seconds") else "round"
    return {"radio.mean-power-per": per, **entry_of(values["strategy"]).defaults(values)}


def check_scheme_fields(keys: Iterable[str], runs: list[Settings]) -> None:
    """Refuse a key that the scheme of no run has."""
    known = {f"scheme.{name}" for run in runs for name in run.scheme.fields}
    if strangers := {*filter(is_scheme_field, keys)} - known:
        names = " or ".join(dict.fromkeys(run.scheme.name for run in runs))
        choices = f"The fields are: {', '.join(sorted(known))}" if known else "It has no annotated fields"
        raise InputError(f"{min(strangers)} is no setting of the scheme {names}. {choices}.")


def _with_site(values: Values) -> tuple[Settings, Site]:
    """A table of devices sets `devices.count`."""
    if not values.get("devices.file"):
        settings = settings_from(values)
        return settings, load_site(settings.devices, settings.flight, settings.seed)
    draft = settings_from(values | {"devices.count": 1, "nodes.count": None})
    site = load_site(draft.devices, draft.flight, draft.seed)
    if values.get("devices.count", len(site.ids)) != len(site.ids):
        raise InputError(
            f"devices.count is {values['devices.count']}, but {draft.devices.file} lists {len(site.ids)}."
        )
    return settings_from(values | {"devices.count": len(site.ids)}), site


def _placed(site: Site, settings: Settings, strategy: str) -> Site:
    """Return the site with its mast and its map, having seen that a built-in server has a place in it."""
    site = with_place(with_mast(site, settings.mast), settings.flight, settings.radio)
    if strategy in PLANNERS and not may_stand(strategy):
        check_start(site, settings.flight)
    elif strategy in PLANNERS:
        is_open = settings.mast.place == "best"
        if fault := mast_fault(
            site, None if is_open else site.centre if site.mast_place is None else site.mast_place
        ):
            raise InputError(f"{strategy} can't run: {fault}.")
    return site


def config_text(values: Values) -> str:
    """Return values as TOML, which has no way to write those that are unset."""
    return tomli_w.dumps(_nested({key: value for key, value in values.items() if value is not None}))


def _nested(values: Values) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in values.items():
        section, _, name = key.rpartition(".")
        (table.setdefault(section, {}) if section else table)[name] = value
    return table
