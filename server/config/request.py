"""What a user asked for: a config file or a preset, settings on top, and objects passed in from Python."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from uavfl.core.errors import InputError, unknown
from uavfl.core.paths import absolute
from uavfl.core.plugins import check_not_hidden, is_reference, refer_to, search_also
from uavfl.server.config.keys import CODE_KEYS, Values, canonical_key, flatten, parse_table, parse_value
from uavfl.server.config.loading import read_config

Config: TypeAlias = str | Path | None
Overrides: TypeAlias = Mapping[str, Any] | None

IN_METRES = ("flight.start-x-m", "flight.start-y-m")


class Request:
    """The values by key, the objects that stand behind references, and where users' modules are found."""

    def __init__(self, config: Config, settings: Overrides, presets: Mapping[str, Values] = {}) -> None:
        if not isinstance(settings, Mapping | None):
            raise InputError("settings must be a mapping such as {'rounds': 5}.")
        self.objects: dict[str, Any] = {}
        self._warnings: list[str] = []
        self.module_folders = [str(Path.cwd())]
        stated = self._read(config, presets)
        search_also(self.module_folders)
        raw_values = {canonical_key(spelling): raw for spelling, raw in flatten(settings or {})}
        if raw_values.get("devices.file"):
            stated.pop("devices.count", None)  # It counted other devices.
        if any(raw_values.get(key) not in (None, "") for key in ("mast.x-m", "mast.lat")):
            stated.pop("mast.place", None)
        if raw_values.get("flight.start-lat") not in (None, ""):
            stated = {key: to for key, to in stated.items() if not key.startswith(IN_METRES)}
        given = {key: self.parse(key, raw) for key, raw in raw_values.items()}
        if "rounds" in given and given.get("emulated-seconds"):
            raise InputError("Set rounds or emulated-seconds, not both: each says how long a run is.")
        if "rounds" in given:
            stated.pop("emulated-seconds", None)
        self.values = stated | given
        for key in (stated.keys() - raw_values.keys()).intersection(CODE_KEYS):
            check_not_hidden(key, stated[key] or "", self.module_folders)

    def parse(self, key: str, raw: Any) -> Any:
        """Return a setting's value. An object becomes a reference to itself."""
        if key in CODE_KEYS and not isinstance(raw, str | int | float | Path | None):
            return refer_to(raw, self.objects)
        value = parse_value(key, raw, Path())
        if key in CODE_KEYS and value and is_reference(value):
            check_not_hidden(key, value, self.module_folders)
        return value

    def warn(self, on_warning: Callable[[str], None]) -> None:
        """Point out what looks amiss in how it was asked for."""
        for warning in self._warnings:
            on_warning(warning)

    def _read(self, config: Config, presets: Mapping[str, Values]) -> Values:
        if config is None:
            return {}
        if not isinstance(config, str | Path):
            raise InputError("config must be a preset's name or a TOML file. Pass a mapping as `settings`.")
        name, file = str(config).lower().replace("_", "-"), absolute(config)
        # A folder that is named after a preset, as an earlier run's may be, does not hide it.
        if isinstance(config, str) and name in presets and not file.is_file():
            return parse_table(presets[name], Path())
        if Path(config).name == str(config) and not file.suffix and not file.is_file():
            raise unknown("preset", str(config), presets)
        self.module_folders.append(str(file.parent))
        if not (values := read_config(file)):
            self._warnings.append(f"{file} sets nothing, so the defaults apply.")
        return values
