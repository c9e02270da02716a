"""A Flower app's pyproject.toml: its two components, and the run config that a run gives them."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from uavfl.core.errors import InputError, unknown
from uavfl.formats.text import read_toml
from uavfl.server.config.keys import flatten
from uavfl.server.config.settings import Settings

_ROUNDS = re.compile(r"(.+\.)?num[-_](server[-_])?rounds")
_PAIR = re.compile(r"""\s*([\w.-]+)=('[^']*'|"[^"]*"|\S+)""")


class Project(NamedTuple):
    """An app in `folder`. `server` and `client` are each a `module:name`, and `config` has dotted keys."""

    folder: Path
    server: str
    client: str
    config: dict[str, Any]

    @classmethod
    def read(cls, folder: str, overrides: str | None = None) -> "Project":
        """Read an app, and change its run config as `flwr run --run-config` would."""
        if not (file := Path(folder, "pyproject.toml")).is_file():
            raise InputError(f"app.dir must be the folder of a Flower app, but there is no {file}.")
        table, top = dict(flatten(read_toml(file))), "tool.flwr.app."
        server, client = (table.get(f"{top}components.{name}") for name in ("serverapp", "clientapp"))
        if not (isinstance(server, str) and isinstance(client, str)):
            raise InputError(f"{file} must name a serverapp and a clientapp in [{top}components].")
        config = {
            key.removeprefix(f"{top}config."): table[key] for key in table if key.startswith(f"{top}config.")
        }
        return cls(Path(folder), server, client, config | _changes(overrides or "", config))

    @property
    def rounds(self) -> int | None:
        """The rounds that its run config asks for, if that says."""
        return next((to for key, to in self.config.items() if _ROUNDS.fullmatch(key)), None)

    def run_config(self, settings: Settings) -> dict[str, Any]:
        """Return its run config, with a run's length and seed under the keys that it has for them."""
        rounds = {key: settings.rounds for key in self.config if _ROUNDS.fullmatch(key)}
        return self.config | rounds | ({"seed": settings.seed} if "seed" in self.config else {})


def _changes(text: str, config: Mapping[str, Any]) -> dict[str, Any]:
    if _PAIR.sub("", text).strip():
        raise InputError(f"app.config must be KEY=VALUE pairs with spaces between them, not {text!r}.")
    changes = {}
    for key, raw in _PAIR.findall(text):
        if key not in config:
            raise unknown("key of the app's run config", key, config)
        if key == "seed" or _ROUNDS.fullmatch(key):
            raise InputError(f"app.config can't set {key}. Set {'seed' if key == 'seed' else 'rounds'}.")
        try:
            changes[key] = tomllib.loads(f"value = {raw}")["value"]
        except tomllib.TOMLDecodeError:
            if not isinstance(config[key], str):
                raise InputError(f"app.config: {key} must be like {config[key]!r}, not {raw!r}.") from None
            changes[key] = raw
    return changes
