"""The model, the data, training and testing. The images are made up, so nothing is downloaded."""

import torch
from torch import nn
from torch.utils.data import DataLoader, TensorDataset

CLASSES, SIDE = 10, 12


class Net(nn.Sequential):
    def __init__(self) -> None:
        features = [nn.Conv2d(1, 8, 5), nn.BatchNorm2d(8), nn.ReLU(), nn.MaxPool2d(2), nn.Flatten()]
        super().__init__(*features, nn.Linear(128, 32), nn.ReLU(), nn.Linear(32, CLASSES))


def load_data(partition_id: int, examples: int = 320) -> DataLoader:
    """Return noisy images of stripes, whose class is their direction."""
    generator = torch.Generator().manual_seed(partition_id)
    labels = torch.randint(CLASSES, (examples,), generator=generator)
    angles, pixels = labels.view(-1, 1, 1, 1) * torch.pi / CLASSES, torch.arange(SIDE)
    phases = 2 * torch.pi * torch.rand(angles.shape, generator=generator)
    stripes = torch.sin(angles.cos() * pixels + angles.sin() * pixels[:, None] + phases)
    images = stripes + torch.randn(stripes.shape, generator=generator)
    return DataLoader(TensorDataset(images, labels), batch_size=32, shuffle=True, generator=generator)


def train(net: nn.Module, loader: DataLoader, lr: float) -> float:
    """Train for one epoch, and return the mean loss."""
    optimiser, total = torch.optim.SGD(net.parameters(), lr, momentum=0.9), 0.0
    net.train()
    for images, labels in loader:
        optimiser.zero_grad()
        loss = nn.functional.cross_entropy(net(images), labels)
        loss.backward()
        optimiser.step()
        total += loss.item()
    return total / len(loader)


@torch.no_grad()
def test(net: nn.Module, loader: DataLoader) -> tuple[float, float]:
    """Return the loss and the accuracy."""
    images, labels = map(torch.cat, zip(*loader, strict=True))
    logits = net.eval()(images)
    return nn.functional.cross_entropy(logits, labels).item(), (
        logits.argmax(1) == labels
    ).float().mean().item()
