"""The published data sets. torchvision is slow to import, so it comes in late."""

import base64
import gzip
import io
import json
import math
import shutil
import socket
import sys
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path

import numpy as np
import torch
from filelock import FileLock
from torch import Tensor

from uavfl.client.data.examples import DataSet, Examples
from uavfl.core.errors import InputError

MNIST_PIXELS = (0.1307, 0.3081)
FASHION_PIXELS = (0.2860, 0.3530)
CIFAR_PIXELS = (0.4734, 0.2516)
IDX_FILES = [f"{part}-{kind}-ubyte" for part in ("train", "t10k") for kind in ("images-idx3", "labels-idx1")]
FIRST_LABELS = {(5, 0, 4, 1, 9, 2, 1, 3, 1, 4): "MNIST", (9, 0, 0, 3, 0, 2, 7, 2, 5, 5): "FashionMNIST"}
# Base64 in JSON, since a Flower app's bundle may hold no binary file.
SAMPLE_FILE = Path(__file__).with_name("mnist-sample.json")


def load_published(name: str, root: Path) -> DataSet:
    """Return a data set by its name, from under `root`; it is downloaded only if its files are missing."""
    if name == "mnist-sample":
        return _sample()
    if name == "cifar10":
        return _cifar10(root)
    if name == "mnist":
        return _idx_set("MNIST", root, MNIST_PIXELS)
    return _idx_set("FashionMNIST", root, FASHION_PIXELS)


def _sample() -> DataSet:
    with np.load(io.BytesIO(base64.b64decode(json.loads(SAMPLE_FILE.read_bytes())["npz"]))) as stored:
        train, test = (
            _grey(torch.from_numpy(stored[f"{part}_images"]), torch.from_numpy(stored[f"{part}_labels"]))
            for part in ("train", "test")
        )
    return DataSet(train, test)


def _grey(images: Tensor, labels: Tensor, pixel_stats: tuple[float, float] = MNIST_PIXELS) -> Examples:
    return Examples(images.unsqueeze(1), labels.long(), pixel_stats)


def _idx_set(title: str, root: Path, pixel_stats: tuple[float, float]) -> DataSet:
    places = [root / title / "raw", root, root / title, root / "raw"]
    folder = max(places, key=lambda place: sum(map(Path.is_file, _idx_files(place))))
    if absent := [file.name for file in _idx_files(folder) if not file.is_file()]:
        if folder != places[0]:
            raise InputError(f"{folder} holds some files of {title}, but not {', '.join(absent)}.")
        _download(
            title, root, f"{title}/raw/*.gz", f"Put {', '.join(IDX_FILES)} (gzipped or not) in {folder}"
        )
    files = _idx_files(folder)
    parts = []
    for images_file, labels_file in (files[:2], files[2:]):
        images, labels = _read_idx(images_file, dimensions=3), _read_idx(labels_file, dimensions=1)
        if len(images) != len(labels):
            raise InputError(f"{images_file} has {len(images)} images for {len(labels)} labels.")
        parts.append(_grey(images, labels, pixel_stats))
    # The two sets' files have the same names and sizes.
    if (found := FIRST_LABELS.get(tuple(parts[0].labels[:10].tolist()), title)) != title:
        raise InputError(f"{folder} holds {found}, not {title}. Change data.name or data.dir.")
    return DataSet(parts[0], parts[1])


def _idx_files(folder: Path) -> list[Path]:
    """Return the four files, each under the first of its usual names that exists."""
    files = []
    for name in IDX_FILES:
        names = [stem + end for stem in (name, name.replace("-idx", ".idx")) for end in ("", ".gz")]
        files.append(next(filter(Path.is_file, map(folder.joinpath, names)), folder / name))
    return files


def _read_idx(file: Path, dimensions: int) -> Tensor:
    advice = "Delete it to download it again."
    try:
        content = file.read_bytes()
        content = gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{file} is truncated or unreadable ({error}). {advice}") from None
    header = 4 + 4 * dimensions
    if len(content) <= header or content[:4] != bytes([0, 0, 8, dimensions]):
        raise InputError(f"{file} is truncated, or is not an IDX file. {advice}")
    shape = np.frombuffer(content, ">u4", dimensions, offset=4).tolist()
    if len(content) != (size := header + math.prod(shape)):
        raise InputError(f"{file} is truncated or damaged: {len(content):,} bytes, not {size:,}. {advice}")
    return torch.tensor(np.frombuffer(content, np.uint8, offset=header).reshape(shape))


def _cifar10(root: Path) -> DataSet:
    from torchvision.datasets import CIFAR10
    from torchvision.datasets.utils import check_integrity

    folder = root / CIFAR10.base_folder
    sums = dict([*CIFAR10.train_list, *CIFAR10.test_list, (CIFAR10.meta["filename"], CIFAR10.meta["md5"])])
    if not all((folder / name).exists() for name in sums):
        _download("CIFAR10", root, CIFAR10.filename, f"Unpack {CIFAR10.filename} in {root}")
    for name, md5 in sums.items():
        if not check_integrity(folder / name, md5):
            raise InputError(f"{folder / name} is truncated or damaged. Delete it to download it again.")
    train, test = (
        Examples(torch.from_numpy(part.data).permute(0, 3, 1, 2), torch.tensor(part.targets), CIFAR_PIXELS)
        for part in (CIFAR10(root, train=True), CIFAR10(root, train=False))
    )
    return DataSet(train, test)


@contextmanager
def _draft(root: Path, archives: str) -> Iterator[Path]:
    """Yield a folder whose files move to `root` once all are whole, since torchvision writes in place.

    It starts with copies of the files that match `archives`, so that these are not downloaded again.
    """
    draft = root / ".download"
    shutil.rmtree(draft, ignore_errors=True)

    def place(file: Path, old: Path, new: Path) -> Path:
        (target := new / file.relative_to(old)).parent.mkdir(parents=True, exist_ok=True)
        return target

    try:
        for archive in root.glob(archives):
            shutil.copyfile(archive, place(archive, root, draft))
        yield draft
        for file in [*filter(Path.is_file, draft.rglob("*"))]:
            shutil.move(file, place(file, draft, root))
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _download(title: str, root: Path, archives: str, advice: str) -> None:
    from torchvision import datasets

    patience = socket.getdefaulttimeout()
    socket.setdefaulttimeout(30)  # torchvision would wait for ever on a silent network.
    try:
        root.mkdir(parents=True, exist_ok=True)
        with FileLock(root / ".download.lock"), redirect_stdout(sys.stderr), _draft(root, archives) as draft:
            getattr(datasets, title)(draft, download=True)
    except (OSError, RuntimeError) as error:
        cause = " ".join(str(error).split()[-12:])
        raise InputError(
            f"{title} is not in {root}, and downloading it failed ({cause}). {advice}, or set data.dir."
        ) from None
    finally:
        socket.setdefaulttimeout(patience)
