"""The built-in schemes, each in a file of its own."""

from collections.abc import Mapping
from typing import Any

from uavfl.client.settings import PLAIN, SchemeSettings
from uavfl.core.errors import InputError
from uavfl.core.fields import field_values, with_fields
from uavfl.core.plugins import Objects, resolve
from uavfl.strategy.scheme import Scheme

MEDIAN_OF_GROUPS = "median-of-groups"
SCHEMES = {
    PLAIN: "uavfl.strategy.scheme:Scheme",
    "sign-vote": "uavfl.strategy.schemes.sign_vote:SignVote",
    "random-k": "uavfl.strategy.schemes.random_k:RandomK",
    "top-k": "uavfl.strategy.schemes.top_k:TopK",
    MEDIAN_OF_GROUPS: "uavfl.strategy.schemes.median_of_groups:MedianOfGroups",
}


def scheme_fields(name: str, given: Mapping[str, Any], objects: Objects) -> dict[str, Any]:
    """Return a scheme's settings, by their keys within `scheme.`. Given ones that it lacks are left out."""
    return field_values(_find(name, objects), given, "scheme")


def build_scheme(settings: SchemeSettings, objects: Objects) -> Scheme:
    """Return a fresh scheme."""
    return with_fields(_find(settings.name, objects), settings.fields, "scheme")


def trusts_reports(name: str, objects: Objects) -> bool:
    """Return whether a scheme takes the devices' reports as true."""
    return bool(_find(name, objects).trusts_reports)


def _find(name: str, objects: Objects) -> Any:
    thing = resolve("scheme.name", SCHEMES.get(name, name), objects)
    if not issubclass(thing if isinstance(thing, type) else type(thing), Scheme):
        raise InputError(f"scheme.name = {name!r} must be a subclass of uavfl.Scheme, or an instance of one.")
    return thing
