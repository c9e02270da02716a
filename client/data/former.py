"""How data were read and hashed when a model had one input and a loader was collated as one batch.

Runs that were stored then hold such a fingerprint. It serves only to tell that their data are unchanged.
"""

from itertools import chain
from typing import Any

from torch.utils.data import BatchSampler, DataLoader, IterableDataset, Subset, default_collate

from uavfl.client.data.examples import Examples
from uavfl.client.data.inputs import as_one, main_key
from uavfl.client.data.rows import copied, pair, rows_in


def former_part(part: Any, read: str) -> Any:
    """Return data that are read today as this part was then."""
    if not isinstance(part, DataLoader):
        return part
    if type(part).__iter__ is not DataLoader.__iter__ or isinstance(part.sampler, BatchSampler):
        return [row for batch in part for row in rows_in(batch)]
    rows: Any = part.dataset
    if not isinstance(rows, IterableDataset):
        has_own_batches = part.batch_size is None and part.batch_sampler is not None
        rows = Subset(rows, sorted(chain(*part.batch_sampler or ()) if has_own_batches else part.sampler))
    if part.collate_fn is default_collate:
        return rows
    if read == "lazy":
        return DataLoader(rows, None if part.batch_sampler is None else 1, collate_fn=part.collate_fn)
    rows = (
        [*map(copied, rows)]
        if isinstance(rows, IterableDataset)
        else [copied(rows[i]) for i in range(len(rows))]
    )
    return [*map(part.collate_fn, rows)] if part.batch_sampler is None else pair(part.collate_fn(rows))


def former_piece(piece: Examples) -> Examples:
    """Return examples with the one input that was kept, and with several targets as one."""
    inputs = piece.inputs
    main = inputs[main_key(inputs)] if isinstance(inputs, dict) else inputs
    return Examples(as_one(main), as_one(piece.labels))
