"""A data set of your own: a function that returns (train, test), each a Dataset or a pair (inputs, labels).

uavfl run --set data.name=examples.data:stripes
"""

import torch
from torch.utils.data import TensorDataset


def stripes() -> tuple[TensorDataset, TensorDataset]:
    """Return noisy images whose class is which of ten columns is bright."""
    labels = torch.randint(10, (3000,))
    images = torch.randn(len(labels), 1, 28, 28)
    images[torch.arange(len(labels)), 0, :, 4 + 2 * labels] += 3
    return TensorDataset(images[:2500], labels[:2500]), TensorDataset(images[2500:], labels[2500:])
