"""The annotated fields of a user's class, as settings."""

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import ConfigDict, TypeAdapter, ValidationError

from uavfl.core.copying import fresh_copy
from uavfl.core.errors import InputError
from uavfl.core.plugins import as_input_error

NONE = "none"  # As a config file holds None.
_CONFIG = ConfigDict(allow_inf_nan=False, coerce_numbers_to_str=True, arbitrary_types_allowed=True)


def fields_of(kind: type) -> dict[str, Any]:
    """Return the annotation of each field of a class and of its bases."""
    fields: dict[str, Any] = {}
    for base in reversed(kind.__mro__):
        with as_input_error(f"Reading the annotations of {base.__name__}"):
            fields |= inspect.get_annotations(base, eval_str=True)
    return {name: hint for name, hint in fields.items() if name[0] != "_" and "ClassVar" not in str(hint)}


def field_values(thing: Any, given: Mapping[str, Any], table: str) -> dict[str, Any]:
    """Return, by key, the fields of a class or an instance that a config can hold. `given` ones win."""
    values = {}
    for name, hint in fields_of(thing if isinstance(thing, type) else type(thing)).items():
        key = _key(name)
        if key not in given and not hasattr(thing, name):
            raise InputError(f"{table}.{key} has no default, so it must be set.")
        value = given[key] if key in given else getattr(thing, name)
        value = value.item() if isinstance(value, np.generic) else value
        if key != "name" and isinstance(value, bool | int | float | str | None):
            value = _checked(f"{table}.{key}", value, hint) if key in given else value
            values[key] = NONE if value is None else value
    return values


def with_fields(thing: Any, values: Mapping[str, Any], table: str) -> Any:
    """Return a new instance of a class, or a copy of an instance, with what `field_values` gave."""
    hints = fields_of(thing if isinstance(thing, type) else type(thing))
    fields = {name: values[_key(name)] for name in hints if _key(name) in values}
    fields = {name: value for name, value in fields.items() if value != getattr(thing, name, fields)}
    fields = {name: _checked(f"{table}.{_key(name)}", value, hints[name]) for name, value in fields.items()}
    with as_input_error(f"{table}.name: building it"):
        if isinstance(thing, type):
            return thing(**fields)
        if not fields:
            return fresh_copy(thing)
        if derived := vars(thing).keys() - hints.keys():
            raise InputError(f"Its {min(derived)!r} may depend on {min(fields)!r}. Pass its class instead.")
        return type(thing)(**vars(fresh_copy(thing)) | fields)


def _key(name: str) -> str:
    return name.lower().replace("_", "-")


def _checked(key: str, value: Any, hint: Any) -> Any:
    adapter, faults = TypeAdapter(hint, config=_CONFIG), []
    for meaning in [None, value] if value == NONE else [value]:
        try:
            return adapter.validate_python(meaning)
        except ValidationError as error:
            faults.append(error.errors()[0]["msg"])
    raise InputError(f"{key} can't be {value!r}. {faults[-1]}.")
