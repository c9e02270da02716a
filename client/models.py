"""The built-in models, and building any model that the settings name."""

import copy
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from uavfl.client.compute import processor, repeatable
from uavfl.client.data.examples import DataSet
from uavfl.client.settings import TrainSettings
from uavfl.core.errors import InputError
from uavfl.core.plugins import Objects, as_input_error, is_reference, resolve
from uavfl.core.randomness import draw_seed, stream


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


def build_model(settings: TrainSettings, data: DataSet, seed: int, objects: Objects) -> nn.Module:
    """Return the run's initial model, having seen that it fits the data."""
    device = processor(settings.use_gpu)
    inputs, _ = data.test.batch(slice(2), device)
    with repeatable(draw_seed(stream(seed, "model"))):
        if is_reference(settings.model):
            model = _users_model(resolve("train.model", settings.model, objects), settings.model)
        else:
            model = _built_in(settings.model, tuple(inputs.shape[1:]), data.classes)
        # This also gives lazy layers their shapes.
        with (
            as_input_error(f"train.model: running it on inputs of shape {tuple(inputs.shape)}"),
            torch.no_grad(),
        ):
            logits = model.to(device).eval()(inputs)
    shape = tuple(logits.shape) if isinstance(logits, Tensor) else ()
    if len(shape) != 2 or shape[0] != len(inputs) or shape[1] < data.classes:
        raise InputError(
            f"train.model must return logits of shape {(len(inputs), data.classes)} for {len(inputs)} "
            f"inputs, not {shape or type(logits).__name__}."
        )
    if not any(parameter.requires_grad for parameter in model.parameters()):
        raise InputError("train.model has no parameter to train.")
    return model


def _users_model(source: Any, reference: str) -> nn.Module:
    with as_input_error(f"train.model: building {reference!r}"):
        model = source if isinstance(source, nn.Module) else source()
        if not isinstance(model, nn.Module):
            raise InputError(f"It gave {type(model).__name__}, not a torch.nn.Module.")
        return copy.deepcopy(model)


def _built_in(name: str, shape: tuple[int, ...], classes: int) -> nn.Module:
    if len(shape) != 3 or min(shape[1:]) < 16:
        raise InputError(
            f"train.model = {name} needs images of channels × height × width, at least 16 pixels a side, "
            f"but the inputs have shape {shape}. Name a model of your own as module:name."
        )
    if name == "cnn":
        model: Any = CNN(*shape, classes)
    else:
        from torchvision.models import resnet18

        model = resnet18(num_classes=classes)
        model.conv1 = nn.Conv2d(shape[0], 64, 7, stride=2, padding=3, bias=False)
    # Users' models keep their layout: one that calls `view` would break on channels-last.
    return model.to(memory_format=torch.channels_last)
