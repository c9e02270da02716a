"""The code and the versions that a run was made with, and noticing when a resumed one has others."""

import platform
from functools import cache
from importlib import metadata
from typing import Any

from uavfl.core.errors import InputError
from uavfl.core.fingerprints import object_fingerprint, source_fingerprints
from uavfl.core.plugins import Objects, is_reference, resolve
from uavfl.server.config.settings import Settings
from uavfl.server.config.wrapped import wrapper_in

PACKAGES = ("uavfl", "flwr", "ray", "torch", "numpy", "scipy", "cvxpy", "clarabel")


@cache
def versions() -> dict[str, str]:
    """Return the versions that can change a number."""
    installed = {name: found.version for name in PACKAGES for found in metadata.distributions(name=name)}
    return {"python": platform.python_version(), **installed}


def code_of(settings: Settings, objects: Objects) -> dict[str, Any]:
    """Return the fingerprints of the user's code that each setting names."""
    things = {key: resolve(key, name, objects) for key, name in settings.code.items() if is_reference(name)}
    return {key: _fingerprints(key, thing) for key, thing in things.items()}


def _fingerprints(key: str, thing: object) -> dict[str, Any]:
    own = {"object": object_fingerprint(thing), "source": source_fingerprints(thing)}
    if key == "strategy" and (wrapper := wrapper_in(thing)):
        parts = [wrapper.own, *wrapper.objects.values()]
        sources = {name: digest for part in parts for name, digest in source_fingerprints(part).items()}
        inside = object_fingerprint([wrapper.link, wrapper.scheme.model_dump_json(), *parts])
        own |= {"source": sources, "inside": inside}
    return own


def changes_since(summary: dict[str, Any], settings: Settings, objects: Objects) -> dict[str, Any]:
    """Return the `versions` and the `code` that differ from a run's latest. Refuse another object."""
    versions_then, code_then = dict(summary.get("versions", {})), dict(summary.get("code", {}))
    for change in summary.get("changes", []):
        versions_then |= change["versions"]
        code_then |= change["code"]
    code = {key: now for key, now in code_of(settings, objects).items() if now != code_then.get(key, now)}
    changed = {name: now for name, now in versions().items() if now != versions_then.get(name, now)}
    for key, now in code.items():
        # Under changed code the same call may well make other values, so then it can't be told.
        can_tell = _files(now) == _files(code_then[key]) or "<lambda>" in settings.code[key]
        # Data have a fingerprint of their own.
        if (
            can_tell
            and key != "data.name"
            and "python" not in changed
            and any(now.get(part) != code_then[key].get(part, now.get(part)) for part in ("object", "inside"))
        ):
            raise InputError(
                f"{key} = {settings.code[key]!r} is not the object that the run began with. Pass that one, "
                "in the same order as then, or start a new run."
            )
    words = [f"{name} {versions_then[name]} became {now}" for name, now in changed.items()]
    words += [f"the code of {key} = {settings.code[key]!r} changed, or an attribute did" for key in code]
    return {"versions": changed, "code": code, "text": ", and ".join(words)} if words else {}


def _files(fingerprints: dict[str, Any]) -> dict[str, str]:
    return {name: digest for name, digest in fingerprints["source"].items() if name != "attributes"}
