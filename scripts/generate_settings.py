"""Write the tables of docs/reference/settings.md, and Flower's config in pyproject.toml, from the settings.

python scripts/generate_settings.py
"""

import json
import re
from itertools import groupby
from pathlib import Path
from typing import get_args

from uavfl.server.app import RUN_CONFIG
from uavfl.server.config.effects import in_words
from uavfl.server.config.keys import FIELDS, USAGE, allowed_range
from uavfl.server.config.settings import BUILT_IN, Settings

ROOT = Path(__file__).parents[1]


def generated() -> dict[Path, str]:
    """Return each file as it should be."""
    config = "".join(f"{key} = {json.dumps(value)}\n" for key, value in RUN_CONFIG.items())
    parts = {
        "pyproject.toml": (r"(?<=\[tool\.flwr\.app\.config\]\n).*?(?=\n\[)", config),
        "docs/reference/settings.md": (r"(?<=generate_settings\.py writes the rest\. -->\n).*", _tables()),
    }
    return {ROOT / name: _replaced(ROOT / name, *part) for name, part in parts.items()}


def _replaced(file: Path, pattern: str, new: str) -> str:
    before, after = re.split(pattern, file.read_text(encoding="utf-8"), maxsplit=1, flags=re.DOTALL)
    return before + new + after


def _tables() -> str:
    lines = []
    for table, keys in groupby(FIELDS, lambda key: key.rpartition(".")[0]):
        about = [str(getattr(Settings(), table).__doc__), ""] if table else []
        lines += ["", f"## {table.capitalize() or 'Run'}", "", *about]
        lines += ["| Key | Default | Allowed | Meaning |", "| --- | --- | --- | --- |", *map(_row, keys)]
    return "\n".join(lines) + "\n"


def _row(key: str) -> str:
    field, usage = FIELDS[key], USAGE[key]
    names = [name for name in BUILT_IN.get(key, get_args(field.annotation)) if isinstance(name, str)]
    allowed = allowed_range(key) if field.metadata else ", ".join(f"`{name}`" for name in names)
    if usage["kind"] == "code":
        allowed = ", or ".join(filter(None, [allowed, "[your own](api.md#your-own-code)"]))
    meaning = str(field.description)
    if usage["needs"]:
        meaning += f". This setting applies if {in_words(usage['needs'], quote='`')}"
    meaning += ". †" if usage["resumable"] else ""
    default = "" if field.default is None else f"`{str(field.default).lower().removesuffix('.0')}`"
    return f"| `{key}` | {default} | {allowed} | {meaning} |"


if __name__ == "__main__":
    for path, text in generated().items():
        path.write_text(text, encoding="utf-8")
