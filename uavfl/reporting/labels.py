"""Other names for strategies, in figures and tables."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from uavfl.core.errors import InputError, unknown
from uavfl.core.paths import absolute
from uavfl.reporting.records import Record
from uavfl.reporting.words import printable
from uavfl.studies.folder import open_folder


def relabelled(record: Record, labels: Mapping[str, str] | None) -> Record:
    """Return the record with some strategies renamed. No two may end up with one name."""
    if labels is None:
        return record
    if not isinstance(labels, Mapping):
        raise InputError(f"labels must be a dict from strategies to their new names, not {labels!r}.")
    for old, new in labels.items():
        if old not in record.strategies:
            raise unknown("strategy to label", str(old), record.strategies)
        if not isinstance(new, str) or not new.strip():
            raise InputError(f"The label of {old!r} must be some text, not {new!r}.")
    names = {old: labels.get(old, old) for old in record.strategies}
    for old, new in labels.items():
        if twins := [other for other in names if other != old and printable(names[other]) == printable(new)]:
            raise InputError(
                f"{old!r} and {twins[0]!r} would both be called {new!r}. Give each its own label."
            )
    return replace(
        record,
        groups=[replace(group, strategy=names[group.strategy], was=group.name) for group in record.groups],
        candidates=tuple(replace(one, strategy=names[one.strategy]) for one in record.candidates),
    )


def parse_labels(items: Iterable[str], folder: str) -> dict[str, str]:
    """Read OLD=NEW. Either side may hold "=" too, so OLD is the longest name that the item begins with."""
    strategies = Record.read(open_folder(absolute(folder))).strategies
    labels: dict[str, str] = {}
    for item in items:
        if "=" not in item or item in strategies:
            raise InputError(f"--label takes OLD=NEW, not {item!r}.")
        known = [name for name in strategies if item.startswith(f"{name}=")]
        if (old := max(known, key=len, default=item.rpartition("=")[0])) in labels:
            raise InputError(f"--label is given twice for {old!r}.")
        labels[old] = item[len(old) + 1 :]
    return labels
