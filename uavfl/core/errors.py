"""The two ways in which things go wrong, and help in wording them."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """A setting or a file is not acceptable. The message names it and says why."""


class RunError(RuntimeError):
    """A run could not go on. What it had finished is saved."""


def unknown(kind: str, name: str, valid: Iterable[str]) -> InputError:
    """Return the error for a name that is not among the valid ones, with the nearest of those."""
    names = list(valid)
    nearest = difflib.get_close_matches(name.lower(), names, n=1, cutoff=0)[0]
    choices = f" The choices are: {', '.join(names)}." if len(names) <= 25 else ""
    return InputError(f"Unknown {kind} {name!r}. Did you mean {nearest!r}?{choices}")
