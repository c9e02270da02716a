"""How a setting is declared. The parser, the settings page and Flower's config all follow from that."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

MAX_DEVICES = 10_000
MAX_DISTANCE_M = 1e6


class Section(BaseModel):
    """A frozen table of settings, whose keys are spelt with hyphens."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        populate_by_name=True,
        alias_generator=lambda name: name.replace("_", "-"),
    )


def setting(
    default: Any,
    description: str,
    *,
    kind: Literal["value", "path", "code", "address", "text"] = "value",
    resumable: bool = False,
    needs: tuple[str, ...] | list[tuple[str, ...]] = (),
    **bounds: Any,
) -> Any:
    """Declare a setting. `description` is Markdown, and `bounds` are pydantic's `ge`, `gt`, `le` and `lt`.

    Args:
        kind: `code` may also be a `module:name`, or an object passed in from Python.
        resumable: Whether a resumed run may change it, as no finished round depends on it.
        needs: Another setting's key, and then the values of that one under which this one acts, where
            "unset" stands for no value and "module:name" for any of a user's. All in a list must hold.
    """
    conditions = needs if isinstance(needs, list) else [needs] if needs else []
    usage: Any = {"kind": kind, "resumable": resumable, "needs": conditions}
    return Field(default=default, description=description, json_schema_extra=usage, **bounds)
