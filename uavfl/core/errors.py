"""The two ways in which things go wrong, and help in wording them."""

from collections.abc import Iterable
from difflib import SequenceMatcher


class InputError(ValueError):
    """A setting or a file is not acceptable. The message names it and says why."""


class RunError(RuntimeError):
    """A run could not go on. What it had finished is saved."""


def unknown(kind: str, name: str, valid: Iterable[str]) -> InputError:
    """Return the error for a name that is not among the valid ones, with the nearest if one is near."""
    names = list(valid)
    near = [other for other in names if _is_near(name, other)]
    nearest = max(near, key=lambda other: _likeness(name, other), default=None)
    hint = f" Did you mean {nearest!r}?" if nearest else ""
    choices = f" The choices are: {', '.join(names)}." if len(names) <= 25 else ""
    return InputError(f"Unknown {kind} {name!r}.{hint}{choices}")


def _is_near(name: str, other: str) -> bool:
    """The last parts count most, or radio.foo would be near every setting of the radio."""
    last, other_last = (text.lower().replace("_", "-").rpartition(".")[2] for text in (name, other))
    is_part = f"-{last}-" in f"-{other_last}-"
    is_misspelt = _likeness(last, other_last) >= 0.7 and ("." not in name or _likeness(name, other) >= 0.6)
    return is_part or is_misspelt or _likeness(name, other) >= 0.85


def _likeness(name: str, other: str) -> float:
    return SequenceMatcher(None, name.lower(), other.lower()).ratio()
