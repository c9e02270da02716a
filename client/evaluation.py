"""Testing the global model."""

import math
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np
import torch

from uavfl.client.classifier import Classifier
from uavfl.client.compute import repeatable
from uavfl.client.data.examples import Source
from uavfl.client.joining import Axes, end_to_end, example_axes, joined, length_axes, padded_alike
from uavfl.client.nested import Nested, on_tensors, tensors_in
from uavfl.client.task import LearningTask
from uavfl.core.arrays import Vector
from uavfl.core.errors import RunError

# Of the outputs that are held at once. It is fixed, so that no figure depends on the machine.
MOST_BYTES = 1e9

Figures: TypeAlias = dict[str, float]
# A batch's outputs and targets.
Pair: TypeAlias = tuple[Nested, Nested]


class Tested(NamedTuple):
    """The loss, any accuracy, and a user's metrics. `note` names any that are not those of the whole set."""

    figures: Figures
    note: str | None = None


class _Apart(Exception):
    """Why the batches can't be measured as one."""


def evaluate(task: LearningTask, test: Source, threads: int = 1) -> Tested:
    """Return the figures of the whole test set. The number of threads changes none."""
    task.module.eval()
    batches = test.in_batches()
    if not (isinstance(task, Classifier) or getattr(test, "collation", None)) and len(batches[-1]) == 1:
        batches[-2:] = [np.concatenate(batches[-2:])]  # A model that squeezes would give one example no axis.
    with repeatable(0), torch.no_grad():
        if isinstance(task, Classifier) and not task.metrics:
            return Tested(_classified(task, test, batches, threads))
        try:
            whole, cause = _of_whole(task, test, batches)
        except _Apart as error:
            whole, cause = {}, str(error)
    if not cause:
        return Tested(whole)
    with repeatable(0), torch.no_grad():
        means = _means_of_batches(task, test, batches)
    exact = ("loss", "accuracy") if isinstance(task, Classifier) else ()
    names = [name for name in means if name not in whole and name not in exact]
    note = (
        f"Averaged over the test set's batches, by their sizes, since {cause}: {', '.join(names)}. "
        "That is the value of the whole test set only for a mean over examples."
    )
    return Tested(means | whole, note if names else None)


def _classified(task: Classifier, test: Source, batches: list[Vector], threads: int) -> Figures:
    """Accuracy and cross-entropy are sums over examples, so no output need be kept."""

    def pair(rows: Vector) -> Pair:
        with torch.no_grad():
            return _pair(task, test, rows)

    with ThreadPoolExecutor(threads, initializer=torch.set_num_threads, initargs=(1,)) as pool:
        # A user's dataset may hold what only its own thread can use, such as a database's connection.
        return task.summed((pool.map if threads > 1 else map)(pair, batches))


def _of_whole(task: LearningTask, test: Source, batches: list[Vector]) -> tuple[Figures, str | None]:
    """Return the figures that can be measured on all the outputs at once, and why any others can't."""
    if len(batches) == 1:
        return _measured(task, _pair(task, test, batches[0])), None
    pairs, held_bytes, at_once = list[Pair](), 0, Figures()
    for rows in batches:
        pairs.append(_copy(_pair(task, test, rows)))
        at_once = _tried(task, pairs[0]) if len(pairs) == 1 else at_once
        if (held_bytes := held_bytes + _bytes(pairs[-1])) > MOST_BYTES:
            raise _Apart(f"the model's outputs take over {MOST_BYTES / 1e9:g} GB")
    stateful, sizes = _differing(at_once, _tried(task, pairs[0])), [*map(len, batches)]
    try:
        examples = example_axes(*(_pair(task, test.sample, np.zeros(size, int)) for size in (2, 3)))
        lengths = length_axes(pairs, examples)
        whole = joined(pairs, examples, sizes) if all(length is None for length in lengths) else None
    except Exception:
        raise _Apart("the batches' outputs can't be joined") from None
    if whole is None:
        figures, is_complete = _of_sequences(task, pairs, sizes, examples, lengths)
        cause = None if is_complete else "the batches' outputs differ in length"
    else:
        figures, cause = _measured(task, whole), None
    cause = "a function reads what the model keeps of its latest batch" if stateful else cause
    return {name: value for name, value in figures.items() if name not in stateful}, cause


def _of_sequences(
    task: LearningTask, pairs: list[Pair], sizes: list[int], examples: Axes, lengths: Axes
) -> tuple[Figures, bool]:
    """Return the figures of batches that differ in length, and whether those are all.

    The batches are padded to one length, or else put end to end. Either way serves for a figure only if it
    leaves every single batch's value as it was.
    """
    before, figures = [_tried(task, pair) for pair in pairs], Figures()
    names = list(dict.fromkeys(name for own in before for name in own))
    for arrange in (partial(padded_alike, most_bytes=MOST_BYTES), end_to_end):
        with suppress(ValueError, RuntimeError):
            arranged, axes = arrange(pairs, examples, lengths)
            changed = set().union(*map(_differing, before, (_tried(task, pair) for pair in arranged)))
            whole = _tried(task, joined(arranged, axes, sizes))
            figures = {name: whole[name] for name in names if name in whole.keys() - changed} | figures
        if figures.keys() == {*names}:
            has_metrics = not task.metrics or bool(figures.keys() - {"loss"})
            return {name: figures[name] for name in names}, "loss" in figures and has_metrics
    return figures, False


def _means_of_batches(task: LearningTask, test: Source, batches: list[Vector]) -> Figures:
    sums, sizes = Figures(), dict[str, int]()
    for rows in batches:
        pair = _pair(task, test, rows)
        figures, is_sound = _measured(task, pair), all(own.isfinite().all() for own in tensors_in(pair[0]))
        if odd := sums and figures.keys() ^ sums.keys():
            raise RunError(f"train.metrics gave {min(odd)!r} for only some batches, so it has no mean.")
        for name, value in figures.items():
            # A batch whose labels are all ignored has no mean.
            size = 0 if is_sound and math.isnan(value) else len(rows)
            sums[name] = sums.get(name, 0) + (value * size if size else 0)
            sizes[name] = sizes.get(name, 0) + size
    return {name: total / sizes[name] if sizes[name] else math.nan for name, total in sums.items()}


def _pair(task: LearningTask, test: Source, rows: Vector) -> Pair:
    inputs, targets = test.batch(torch.from_numpy(rows), task.device)
    return task(inputs, targets), targets


def _copy(pair: Pair) -> Pair:
    return on_tensors(torch.clone, pair)


def _bytes(pair: Pair) -> int:
    return sum(tensor.nbytes for tensor in tensors_in(pair))


def _measured(task: LearningTask, pair: Pair) -> Figures:
    return {**task.figures(*pair), **(task.metrics(*pair) if task.metrics else {})}


def _tried(task: LearningTask, pair: Pair) -> Figures:
    """Return the figures that can be had. A metric may need more examples, as the area under a curve does."""
    figures = Figures()
    for measure in filter(None, (task.figures, task.metrics)):
        with suppress(Exception), repeatable(0), warnings.catch_warnings(action="ignore"):
            figures |= measure(*_copy(pair))
    return figures


def _differing(one: Figures, other: Figures) -> set[str]:
    return {
        name
        for name in one.keys() | other.keys()
        if not np.isclose(one.get(name, np.inf), other.get(name, -np.inf), 1e-4, 1e-7, equal_nan=True)
    }
