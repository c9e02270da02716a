"""One pass over a dataset that is larger than a cap on memory, with a random transform."""

import os
import resource
import tempfile
from pathlib import Path

import torch
from torch.utils.data import Dataset

from benchmarks.common import print_table, start_uavfl
from uavfl.server.store.folder import RunFolder

CAP_BYTES = 5 * 10**9  # Of address space, of which PyTorch's libraries alone take over half.
ROWS, SHAPE = 40_000, (3, 128, 128)
SETTINGS = {
    **{"data.name": "benchmarks.lazy_data:bands", "train.model": "benchmarks.lazy_data:model"},
    **{"train.epochs": 1, "rounds": 1, "strategy": "static-repeat", "engine": "inline"},
}


class Bands(Dataset):
    """Images whose class is which of four bands is bright, each at a random brightness."""

    def __init__(self, size: int) -> None:
        self.size = size

    def __len__(self) -> int:
        return self.size

    def __getitem__(self, index: int) -> tuple[torch.Tensor, int]:
        image, label = torch.zeros(SHAPE), index % 4
        image[:, 32 * label : 32 * (label + 1)] = 0.5 + torch.rand(())
        return image, label


def bands() -> tuple[Bands, Bands]:
    return Bands(ROWS), Bands(200)


def model() -> torch.nn.Module:
    return torch.nn.Sequential(torch.nn.AvgPool2d(16), torch.nn.Flatten(), torch.nn.Linear(192, 4))


def main() -> None:
    resource.setrlimit(resource.RLIMIT_AS, (CAP_BYTES, CAP_BYTES))
    rows = []
    for read in ("auto", "eager"):
        with tempfile.TemporaryDirectory() as out:
            process = start_uavfl("run", "--out", out, settings=SETTINGS | {"data.read": read})
            errors = process.stderr.read().decode()
            _, status, usage = os.wait4(process.pid, 0)
            rounds = RunFolder(Path(out)).rows()
            outcome = errors.strip()[-120:] if status else f"accuracy {rounds[-1]['accuracy']:.0%}"
            rows.append([read, f"{usage.ru_maxrss / 1e6:.2f}", outcome])
    print(
        f"{ROWS * Bands(1)[0][0].nbytes / 1e9:.1f} GB of images, under a cap of {CAP_BYTES / 1e9:.0f} GB:\n"
    )
    print_table(["`data.read`", "Peak resident memory (GB)", "Outcome"], rows)


if __name__ == "__main__":
    main()
