"""What a user asked for: a config file or a preset, settings on top, and objects passed in from Python."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

from channel.errors import InputError, unknown
from client.plugins import check_not_hidden, is_reference, refer_to, search_also
from server.config import read_config
from server.keys import CODE_KEYS, Values, absolute, canonical_key, flatten, parse_table, parse_value
from uavfl.presets import PRESETS

Config: TypeAlias = str | Path | None
Overrides: TypeAlias = Mapping[str, Any] | None


class Request:
    """The values by key, the objects that stand behind references, and where users' modules are found."""

    def __init__(self, config: Config, settings: Overrides) -> None:
        if not isinstance(settings, Mapping | None):
            raise InputError("settings must be a mapping such as {'rounds': 5}.")
        self.given: dict[str, Any] = {}
        self.module_folders = [str(Path.cwd())]
        stated = self._read(config)
        search_also(self.module_folders)
        raw_values = {canonical_key(spelling): raw for spelling, raw in flatten(settings or {})}
        if raw_values.get("devices.file"):
            stated.pop("devices.count", None)  # It counted other devices.
        raw_values |= {key: value for key, value in stated.items() if key not in raw_values}
        self.values = {key: self.parse(key, raw) for key, raw in raw_values.items()}

    def parse(self, key: str, raw: Any) -> Any:
        """Return a setting's value. An object becomes a reference to itself."""
        if key in CODE_KEYS and not isinstance(raw, str | int | float | Path | None):
            return refer_to(raw, self.given)
        value = parse_value(key, raw, Path())
        if key in CODE_KEYS and is_reference(value):
            check_not_hidden(key, value, self.module_folders)
        return value

    def _read(self, config: Config) -> Values:
        if config is None:
            return {}
        if not isinstance(config, str | Path):
            raise InputError("config must be a preset's name or a TOML file. Pass a mapping as `settings`.")
        name, file = str(config).lower().replace("_", "-"), absolute(config)
        # A folder that is named after a preset, as an earlier run's may be, does not hide it.
        if isinstance(config, str) and name in PRESETS and not file.is_file():
            return parse_table(PRESETS[name], Path())
        if Path(config).name == str(config) and not file.suffix and not file.is_file():
            raise unknown("preset", str(config), PRESETS)
        self.module_folders.append(str(file.parent))
        return read_config(file)
