"""Settings as users write them: flat keys such as `radio.gain-db`, with values in any usual spelling."""

import math
import numbers
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import product
from pathlib import Path
from typing import Any, Literal, TypeAlias, get_args, get_origin

import numpy as np
from pydantic.fields import FieldInfo

from uavfl.core.errors import InputError, unknown
from uavfl.core.fields import NONE
from uavfl.core.paths import absolute
from uavfl.core.plugins import is_reference
from uavfl.core.settings import Section
from uavfl.formats.text import shown
from uavfl.server.config.settings import Settings

Values: TypeAlias = dict[str, Any]

_TRUTHS = dict.fromkeys(("true", "yes", "on", "1"), True) | dict.fromkeys(("false", "no", "off", "0"), False)


def _fields(section: type[Section], prefix: str = "") -> Iterator[tuple[str, FieldInfo]]:
    for field in section.model_fields.values():
        if isinstance(field.default, Section):
            yield from _fields(type(field.default), f"{field.alias}.")
        else:
            yield f"{prefix}{field.alias}", field


FIELDS = dict(_fields(Settings))
USAGE: dict[str, Any] = {key: field.json_schema_extra for key, field in FIELDS.items()}
DEFAULTS: Values = {key: field.default for key, field in FIELDS.items()}
PATH_KEYS, CODE_KEYS = ([key for key in FIELDS if USAGE[key]["kind"] == kind] for kind in ("path", "code"))


def is_channel_key(key: str) -> bool:
    """Return whether a setting acts on a Flower app that does its own training, under `over_the_air`."""
    tables = ("devices.", "flight.", "radio.", "mast.", "planner.", "scheme.")
    others = ("strategy", "seed", "emulated-seconds", "faults.dropout", "nodes.wait-seconds")
    return key.startswith(tables) or key in others


def is_app_key(key: str) -> bool:
    """Return whether a setting acts on a run of the Flower app in `app.dir`."""
    return is_channel_key(key) or key.startswith("app.") or key in ("rounds", "engine", "nodes.ray-address")


def is_scheme_field(key: str) -> bool:
    """Return whether a key is of the kind that a scheme declares for itself."""
    return key not in FIELDS and bool(re.fullmatch(r"scheme\.\w[\w-]*", key))


def canonical_key(spelling: str) -> str:
    """Return the key that is meant, whatever its case, and with hyphens for underscores."""
    key = spelling.strip().lower().replace("_", "-")
    if key in FIELDS or is_scheme_field(key):
        return key
    if members := [name for name in FIELDS if name.startswith(f"{key}.")]:
        raise InputError(f"{key!r} is a table of settings. Set one of: {', '.join(members)}.")
    namesakes = [name for name in FIELDS if name.endswith(f".{key.rpartition('.')[2]}")]
    raise unknown("setting", spelling, namesakes if len(namesakes) == 1 else FIELDS)


def flatten(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield the dotted keys and the values of a table that may hold tables."""
    for name, value in table.items():
        if isinstance(value, Mapping):
            yield from flatten(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", value


def parse_table(table: Mapping[str, Any], base: Path) -> Values:
    """Return a table's values by canonical key, each checked. Relative paths are taken from `base`."""
    values: Values = {}
    for spelling, raw in flatten(table):
        if (key := canonical_key(spelling)) in values:
            raise InputError(f"{key} is given twice.")
        values[key] = parse_value(key, raw, base)
    return values


def parse_value(key: str, raw: Any, base: Path) -> Any:
    """Return a setting's value from text or from a Python value, or say what it may be."""
    if isinstance(raw, str):
        raw = raw.strip()
        raw = raw[1:-1] if len(raw) > 1 and raw[0] == raw[-1] and raw[0] in "'\"" else raw
    if is_scheme_field(key):
        return _scalar(key, raw)
    field = FIELDS[key]
    kinds = get_args(field.annotation) or (field.annotation,)
    if field.default is None and (
        raw is None or (isinstance(raw, str) and raw.lower() in ("", "none", "auto"))
    ):
        return None
    if int in kinds or float in kinds:
        return _number(key, raw, whole=int in kinds)
    if bool in kinds:
        if (truth := _TRUTHS.get(str(raw).lower())) is None:
            raise InputError(f"{key} must be true or false, not {shown(raw)}.")
        return truth
    text = os.fspath(raw) if isinstance(raw, os.PathLike) else raw
    if not isinstance(text, str) or not text or not text.isprintable():
        raise InputError(f"{key} must be {'a path' if key in PATH_KEYS else 'a name'}, not {shown(raw)}.")
    if key in PATH_KEYS:
        return str(absolute(text, base))
    if USAGE[key]["kind"] in ("address", "text") or (key in CODE_KEYS and is_reference(text)):
        return text
    name = text.lower().replace("_", "-")
    if get_origin(field.annotation) is Literal and name not in kinds:
        raise unknown(key, text, kinds)
    return name


def allowed_range(key: str) -> str:
    """Return a numeric setting's bounds in words."""
    bounds = _bounds(key)
    low = f"above {bounds['gt']:,}" if "gt" in bounds else f"from {bounds['ge']:,}"
    high = f"to below {bounds['lt']:,}" if "lt" in bounds else f"to {bounds['le']:,}"
    return f"{low} {'and up ' if 'gt' in bounds else ''}{high}".replace(".0 ", " ").removesuffix(".0")


def _scalar(key: str, raw: Any) -> Any:
    """Return a scheme's setting as what it looks like. The scheme's own annotation checks it later."""
    raw = NONE if raw is None else raw.item() if isinstance(raw, np.generic) else raw
    if not isinstance(raw, str | int | float):
        raise InputError(f"{key} must be a number, a word, true or false, not {shown(raw)}.")
    for parse in (int, float) if isinstance(raw, str) else ():
        with suppress(ValueError):
            return number if math.isfinite(number := parse(raw)) else raw
    return {"true": True, "false": False}.get(str(raw), raw)


def _bounds(key: str) -> dict[str, float]:
    rules = product(FIELDS[key].metadata, ("ge", "gt", "le", "lt"))
    return {name: getattr(rule, name) for rule, name in rules if hasattr(rule, name)}


def _number(key: str, raw: Any, *, whole: bool) -> float:
    number: Any = math.nan
    if isinstance(raw, str):
        for parse in (float, int):  # Where both succeed, the exact one wins.
            with suppress(ValueError):
                number = parse(raw.replace("−", "-"))
    elif isinstance(raw, numbers.Real) and not isinstance(raw, bool):
        number = raw
    bounds = _bounds(key)
    above = number > bounds["gt"] if "gt" in bounds else number >= bounds["ge"]
    below = number < bounds["lt"] if "lt" in bounds else number <= bounds["le"]
    if not (above and below) or (whole and number != int(number)):
        hint = " Write it with a decimal point and no commas." if isinstance(raw, str) and "," in raw else ""
        kind = "a whole number" if whole else "a number"
        raise InputError(f"{key} must be {kind} {allowed_range(key)}, not {shown(raw)}.{hint}")
    return int(number) if whole else float(number)
