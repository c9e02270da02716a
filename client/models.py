"""The built-in models."""

import math
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from uavfl.core.errors import InputError


class CNN(nn.Module):
    """The paper's network, which has 39,408 parameters on MNIST. It fits itself to other images."""

    def __init__(self, channels: int = 1, height: int = 28, width: int = 28, classes: int = 10) -> None:
        super().__init__()
        rows, columns = (((side - 4) // 2 - 4) // 2 for side in (height, width))
        self.conv1 = nn.Conv2d(channels, 16, 5)
        self.conv2 = nn.Conv2d(16, 32, 5)
        self.fc1 = nn.Linear(32 * rows * columns, 50)
        self.fc2 = nn.Linear(50, classes)

    def forward(self, images: Tensor) -> Tensor:
        """Return the logits. Pooling before ReLU gives the same values for a quarter of the work."""
        features = functional.max_pool2d(self.conv1(images), 2).relu_()
        features = functional.max_pool2d(self.conv2(features), 2).relu_()
        return self.fc2(self.fc1(features.flatten(1)).relu_())


class MLP(nn.Sequential):
    """A perceptron with one hidden layer of 50."""

    def __init__(self, features: int = 784, classes: int = 10) -> None:
        super().__init__(nn.Flatten(), nn.Linear(features, 50), nn.ReLU(), nn.Linear(50, classes))


class AsComplex(nn.Module):
    """Takes the first half of a layer's outputs as real parts, and the second half as imaginary ones."""

    def forward(self, parts: Tensor) -> Tensor:
        """Return half as many complex numbers."""
        return torch.complex(*parts.chunk(2, dim=1))


def built_in(name: str, shape: tuple[int, ...], classes: int) -> nn.Module:
    """Return a model for inputs of this shape."""
    if name == "mlp":
        return MLP(math.prod(shape), classes)
    if len(shape) != 3 or min(shape[1:]) < 16:
        raise InputError(
            f"train.model = {name} needs images of at least 16 pixels a side, but the inputs have shape "
            f"{shape}. Use mlp, or name a model of your own as module:name."
        )
    if name == "cnn":
        model: Any = CNN(*shape, classes)
    else:
        from torchvision.models import resnet18

        model = resnet18(num_classes=classes)
        model.conv1 = nn.Conv2d(shape[0], 64, 7, stride=2, padding=3, bias=False)
    # Users' models keep their layout: one that calls `view` would break on channels-last.
    return model.to(memory_format=torch.channels_last)
