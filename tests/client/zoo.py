"""Models and data in the styles that people write. Each model starts from the same seed."""

from collections import namedtuple
from functools import wraps

import numpy as np
import torch
from PIL import Image
from torch import nn
from torch.nn.utils import parametrizations, prune
from torch.utils.checkpoint import checkpoint
from torch.utils.data import DataLoader, Dataset, IterableDataset, SubsetRandomSampler, TensorDataset

_rng = np.random.default_rng(0)
LABELS = torch.arange(96) % 4
BYTES = torch.tensor(_rng.integers(128, size=(96, 3, 6, 5)), dtype=torch.uint8) + 40 * LABELS.byte().view(
    -1, 1, 1, 1
)
IMAGES = BYTES / 255
TRAIN, TEST = slice(60), slice(60, None)
MODELS, SETS = {}, {}


def model(make):
    @wraps(make, updated=())
    def seeded():
        torch.manual_seed(0)
        return make()

    MODELS[make.__name__] = seeded
    return make


def data(shape):
    SETS[shape.__name__] = lambda: (shape(TRAIN), shape(TEST))
    return shape


@model
class Plain(nn.Module):
    def __init__(self, outputs=4):
        super().__init__()
        self.hidden, self.out = nn.Linear(90, 16), nn.Linear(16, outputs)

    def encode(self, x):
        return self.hidden(x.flatten(1)).relu()

    def forward(self, x):
        return self.out(self.encode(x))


@model
def closure():
    net = Plain()
    net.encode = lambda x: net.hidden(x.flatten(1)).tanh()
    return net


@model
def captured_weight():
    net = Plain()
    weight = net.hidden.weight
    net.encode = lambda x: net.hidden(x.flatten(1)).relu() * weight.norm()
    return net


@model
def gradient_hook():
    net = Plain()
    net.hidden.weight.register_hook(lambda gradient: gradient.clamp(-0.01, 0.01))
    return net


@model
def accumulation_hook():
    def halve(parameter):
        parameter.grad /= 2

    net = Plain()
    net.out.weight.register_post_accumulate_grad_hook(halve)
    return net


@model
def forward_hook():
    net = Plain()
    net.hidden.register_forward_hook(lambda layer, inputs, output: output + net.out.bias.sum())
    return net


@model
def weight_normed():
    net = Plain()
    nn.utils.weight_norm(net.hidden)
    return net


@model
def spectral_normed():
    net = Plain()
    parametrizations.spectral_norm(net.hidden)
    return net


@model
def pruned():
    net = Plain()
    prune.l1_unstructured(net.hidden, "weight", 0.5)
    return net


@model
class Checkpointed(Plain):
    def forward(self, x):
        return checkpoint(self.out, self.encode(x), use_reentrant=True)


@model
class Auxiliary(Plain):
    def forward(self, x):
        logits = super().forward(x)
        return (logits, -logits) if self.training else logits


@model
class FeaturesFirst(Plain):
    def forward(self, x):
        return self.encode(x), super().forward(x)


@model
class Named(Plain):
    def forward(self, x):
        return {"hidden": self.encode(x)[:, :4], "logits": super().forward(x)}


@model
class WarmingUp(Plain):
    """It keeps state outside its `state_dict`, and its last layer has a gradient only in some steps."""

    def __init__(self):
        super().__init__()
        self.steps, self.extra = 0, nn.Parameter(torch.zeros(4))
        self.register_buffer("scale", torch.ones(()), persistent=False)

    def forward(self, x):
        if self.training:
            self.steps += 1
            self.scale += 0.1
        return super().forward(x) * self.scale.clone() + (self.extra if self.steps == 1 else 0)


@model
class Merging(Plain):
    """As low-rank adapters do, it folds a weight into a frozen one for testing, and takes it out again."""

    def __init__(self):
        super().__init__()
        self.adapter, self.is_merged = nn.Parameter(torch.full((4, 16), 0.1).tril()), False
        self.out.weight.requires_grad_(False)

    def train(self, mode=True):
        if mode == self.is_merged:
            self.out.weight.data += self.adapter.data * (-1 if mode else 1)
            self.is_merged = not mode
        return super().train(mode)

    def forward(self, x):
        return super().forward(x) + (0 if self.is_merged else self.encode(x) @ self.adapter.T)


@model
class SetByItsFirstBatch(Plain):
    def __init__(self):
        super().__init__()
        self.register_buffer("mean", torch.zeros(()))

    def forward(self, x):
        if not self.mean:
            self.mean += x.mean()
        return super().forward(x - self.mean)


@model
class Embedded(Plain):
    def __init__(self):
        super().__init__()
        self.table = nn.Embedding(256, 16, sparse=True)

    def encode(self, x):
        return self.table((255 * x).round().long().flatten(1)).mean(dim=1)


@model
def batch_normed():
    return nn.Sequential(nn.Conv2d(3, 4, 3), nn.BatchNorm2d(4), nn.ReLU(), nn.Flatten(), nn.Linear(48, 4))


@model
def double():
    return Plain().double()


@model
def half():
    return Plain().half()


@model
def bfloat16():
    return Plain().bfloat16()


@model
def one_logit():
    return Plain(1)


@model
class one_squeezed_logit(Plain):
    def __init__(self):
        super().__init__(1)

    def forward(self, x):
        return super().forward(x).squeeze()


@data
def tensors(rows):
    return IMAGES[rows], LABELS[rows]


@data
def listed_arrays(rows):
    return [IMAGES[rows].double().numpy(), LABELS[rows].float().numpy()]


@data
def column_labels(rows):
    return IMAGES[rows], LABELS[rows, None]


@data
def dict_rows(rows):
    return [{"id": 7, "label": int(y), "image": x} for x, y in zip(*tensors(rows), strict=True)]


@data
def dict_columns(rows):
    return {"y": LABELS[rows], "spectrum": IMAGES[rows]}


@data
def named_rows(rows):
    row = namedtuple("Row", "label image")
    return [row(y, x) for x, y in zip(*tensors(rows), strict=True)]


@data
def byte_images(rows):
    return BYTES[rows], LABELS[rows]


@data
def bytes_channels_last(rows):
    return BYTES[rows].permute(0, 2, 3, 1).numpy(), LABELS[rows].tolist()


@data
def floats_channels_last(rows):
    return IMAGES[rows].permute(0, 2, 3, 1), LABELS[rows]


@data
def pil_rows(rows):
    return [(Image.fromarray(x), y) for x, y in zip(*bytes_channels_last(rows), strict=True)]


@data
def loader(rows):
    return DataLoader(TensorDataset(*tensors(rows)), 32, shuffle=True, drop_last=True)


@data
def sampled_loader(rows):
    return DataLoader(TensorDataset(IMAGES, LABELS), 8, sampler=SubsetRandomSampler(range(96)[rows]))


@data
def collating_loader(rows):
    return DataLoader(range(96)[rows], 8, collate_fn=lambda indices: (IMAGES[indices], LABELS[indices]))


@data
def converting_loader(rows):
    return DataLoader(range(96)[rows], None, collate_fn=lambda index: (IMAGES[index], LABELS[index]))


@data
def scaling_loader(rows):
    class Scaling(DataLoader):
        def __iter__(self):
            return ((x / 255, y) for x, y in super().__iter__())

    return Scaling(TensorDataset(BYTES[rows].float(), LABELS[rows]), 32)


@data
def tuple_of_rows(rows):
    return tuple(zip(*tensors(rows), strict=True))


@data
class Streamed(IterableDataset):
    def __init__(self, rows):
        self.rows = rows

    def __iter__(self):
        return zip(*tensors(self.rows), strict=True)


@data
class Refilled(Dataset):
    def __init__(self, rows):
        self.rows, self.array = range(96)[rows], np.empty((3, 6, 5), np.float32)

    def __len__(self):
        return len(self.rows)

    def __getitem__(self, index):
        self.array[:] = IMAGES[self.rows[index]].numpy()
        return self.array, LABELS[self.rows[index]]
