"""A download that is cut off leaves nothing that stops the next one."""

import struct

import pytest
from torchvision import datasets

from uavfl.client.data.published import IDX_FILES, load_published


def test_a_cut_download_starts_again(tmp_path, monkeypatch):
    is_cut = iter([True, False])

    def download(root, download):
        (folder := root / "MNIST" / "raw").mkdir(parents=True, exist_ok=True)
        for name in IDX_FILES:
            shape, size = ((3, 2, 2), 12) if "images" in name else ((3,), 3)
            (folder / name).write_bytes(
                struct.pack(f">{1 + len(shape)}i", 2048 + len(shape), *shape) + bytes(size)
            )
        if next(is_cut):
            (folder / IDX_FILES[-1]).write_bytes(b"\0")
            raise KeyboardInterrupt

    monkeypatch.setattr(datasets, "MNIST", download)
    with pytest.raises(KeyboardInterrupt):
        load_published("mnist", tmp_path)
    assert len(load_published("mnist", tmp_path).test) == 3
