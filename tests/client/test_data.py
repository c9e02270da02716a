import gzip
import hashlib
import http.server
import pickle
import threading
from functools import partial

import numpy as np
import pytest
import torch
from torch.utils.data import DataLoader, TensorDataset, WeightedRandomSampler
from torchvision import datasets

from uavfl.client.building import build_model
from uavfl.client.data.loading import load_data
from uavfl.client.data.published import IDX_FILES, load_published
from uavfl.client.settings import DataSettings, TrainSettings
from uavfl.core.errors import InputError

CPU = torch.device("cpu")


def write_idx(folder, count=30, zipped=False):
    rng = np.random.default_rng(0)
    folder.mkdir(parents=True)
    for name in IDX_FILES:
        shape, top = ((count, 28, 28), 256) if "images" in name else ((count,), 10)
        content = bytes([0, 0, 8, len(shape)]) + np.array(shape, ">u4").tobytes()
        content += rng.integers(top, size=shape, dtype=np.uint8).tobytes()
        (folder / f"{name}{'.gz' * zipped}").write_bytes(gzip.compress(content) if zipped else content)


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    """An empty folder, served on loopback in place of MNIST's real mirrors."""
    folder = tmp_path / "mirror"
    handler = partial(http.server.SimpleHTTPRequestHandler, directory=folder)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(datasets.MNIST, "mirrors", [f"http://127.0.0.1:{server.server_port}/"])
        yield folder
        server.shutdown()


def test_the_sample_is_balanced_and_has_the_pixel_statistics_of_mnist():
    data = load_data(DataSettings(), {})
    assert data.train.labels.bincount().tolist() == [1000] * 10
    assert data.test.labels.bincount().tolist() == [200] * 10
    inputs, _ = data.train.batch(slice(None), CPU)
    assert inputs.shape[1:] == (1, 28, 28)
    assert (inputs.mean().item(), inputs.std().item()) == pytest.approx((0, 1), abs=0.01)


@pytest.mark.parametrize(("name", "title"), [("mnist", "MNIST"), ("fashion-mnist", "FashionMNIST")])
def test_idx_files_read_as_torchvision_reads_them_zipped_or_not(tmp_path, name, title):
    write_idx(tmp_path / "plain" / title / "raw")
    write_idx(tmp_path / "zipped" / title / "raw", zipped=True)
    data, theirs = load_published(name, tmp_path / "plain"), getattr(datasets, title)(tmp_path / "plain")
    assert torch.equal(data.train.inputs[:, 0], theirs.data)
    assert torch.equal(data.train.labels, theirs.targets)
    assert load_published(name, tmp_path / "zipped").fingerprint == data.fingerprint


@pytest.mark.parametrize("zipped", [False, True])
@pytest.mark.parametrize("kept", [0, 10, 1000])
def test_a_truncated_file_is_named(tmp_path, zipped, kept):
    write_idx(tmp_path / "MNIST" / "raw", zipped=zipped)
    (file,) = (tmp_path / "MNIST" / "raw").glob("train-images*")
    file.write_bytes(file.read_bytes()[:kept])
    with pytest.raises(InputError, match=f"{file.name} is truncated"):
        load_published("mnist", tmp_path)


@pytest.mark.parametrize("zipped", [False, True])
def test_a_folder_of_the_four_files_is_read_and_left_alone(tmp_path, zipped):
    write_idx(tmp_path / "files", zipped=zipped)
    files = sorted(tmp_path.rglob("*"))
    assert len(load_published("fashion-mnist", tmp_path / "files").train) == 30
    files.pop().unlink()
    with pytest.raises(InputError, match="some files of FashionMNIST, but not train-labels"):
        load_published("fashion-mnist", tmp_path / "files")
    assert sorted(tmp_path.rglob("*")) == files


def test_mnist_does_not_pass_for_fashion_mnist(tmp_path):
    write_idx(tmp_path / "files", count=10)
    labels = tmp_path / "files" / "train-labels-idx1-ubyte"
    labels.write_bytes(labels.read_bytes()[:8] + bytes([5, 0, 4, 1, 9, 2, 1, 3, 1, 4]))
    with pytest.raises(InputError, match="holds MNIST, not FashionMNIST"):
        load_published("fashion-mnist", tmp_path / "files")


def test_bytes_are_not_tested_against_floats():
    with pytest.raises(InputError, match="Transform both alike"):
        load(
            lambda: [
                (torch.ones(2, 2, dtype=dtype), torch.arange(2)) for dtype in (torch.float32, torch.uint8)
            ]
        )


def test_missing_files_are_downloaded(tmp_path, mirror, monkeypatch):
    write_idx(mirror, zipped=True)
    sums = [(file.name, hashlib.md5(file.read_bytes()).hexdigest()) for file in mirror.iterdir()]
    monkeypatch.setattr(datasets.MNIST, "resources", sums)
    assert len(load_published("mnist", tmp_path / "cache").train) == 30


def test_the_sample_never_stands_in_for_mnist(tmp_path, mirror):
    with pytest.raises(InputError, match=f"Put train-images-idx3-ubyte.* in {tmp_path}/MNIST/raw"):
        load_published("mnist", tmp_path)


def test_cifar10_in_its_published_format_fits_the_models(tmp_path, monkeypatch):
    folder = tmp_path / "cifar-10-batches-py"
    folder.mkdir()
    pixels = np.random.default_rng(0).integers(256, size=(10, 3 * 32 * 32), dtype=np.uint8)
    content = pickle.dumps({"data": pixels, "labels": list(range(10)), "label_names": list("abcdefghij")})
    for name in ("data_batch_1", "test_batch", "batches.meta"):
        (folder / name).write_bytes(content)
    md5 = hashlib.md5(content).hexdigest()
    monkeypatch.setattr(datasets.CIFAR10, "train_list", [["data_batch_1", md5]])
    monkeypatch.setattr(datasets.CIFAR10, "test_list", [["test_batch", md5]])
    monkeypatch.setitem(datasets.CIFAR10.meta, "md5", md5)

    data = load_published("cifar10", tmp_path)
    assert np.array_equal(data.train.inputs.reshape(10, -1), pixels)  # Stored by channel, then row.
    for name in ("cnn", "resnet18"):
        model = build_model(TrainSettings(model=name, use_gpu=False), data, 0, {})
        assert model(data.train.batch(slice(None), CPU)[0]).shape == (10, 10)

    (folder / "test_batch").write_bytes(content[:100])
    with pytest.raises(InputError, match="test_batch is truncated"):
        load_published("cifar10", tmp_path)


def load(source):
    return load_data(DataSettings(name="my:data"), {"my:data": source})


def test_random_data_come_out_the_same_in_every_process():
    def draw():
        return [(torch.randn(5, 3), torch.arange(5))] * 2

    assert load(lambda: draw()).fingerprint == load(lambda: draw()).fingerprint


@pytest.mark.parametrize(
    ("part", "cause"),
    [
        ((torch.zeros(4, 2), torch.zeros(3)), "one label each"),
        ((torch.zeros(4, 2), torch.eye(4)), "one label each"),
        ((torch.zeros(2, 2), torch.tensor([0, 0.5])), "whole"),
        ((torch.zeros(2, 2), torch.tensor([0, -100])), "from 0"),
        ((torch.full((2, 2), torch.nan), torch.tensor([0, 1])), "NaN"),
        (
            TensorDataset(torch.zeros(2, 2), torch.ones(2), torch.ones(2)),
            r"3 items. Give each row as \(input, label",
        ),
        ((torch.zeros(2, 2), torch.ones(2), torch.ones(2)), "3 items"),
        (torch.zeros(4, 2), "one Tensor"),
        ([{"img": [0.0], "fine_label": 0, "coarse_label": 1}], "name them 'input' and 'label'"),
        ((torch.zeros(2, 2), torch.ones(2, dtype=torch.cfloat)), "complex"),
        ([{"x": [0.0], "y": 1, "label": 0}], "can't be told"),
        ([([0.0], "cat")], "labels must be numbers from 0, not str"),
        ([([0.0], 0), ([0.0, 1.0], 1)], "differ in shape"),
        ([], "no examples"),
        (DataLoader([([0.0], 0)], sampler=WeightedRandomSampler([1], 2)), "with replacement"),
    ],
)
def test_a_users_bad_data_are_refused(part, cause):
    with pytest.raises(InputError, match=cause):
        load(lambda: (part, part))
