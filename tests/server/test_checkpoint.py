import os

import numpy as np
import pytest
import torch
from flwr.app import Array, ArrayRecord

from tests.runs import numbers, train
from uavfl.core.errors import InputError
from uavfl.core.storage import read_rows
from uavfl.server.store.checkpoint import Checkpoint, can_save, load_checkpoint

STATEFUL = {"strategy": "uav-joint", "faults.dropout": 0.3, "radio.fading": "rician", "rounds": 3}
STATEFUL |= {"flight.slot-seconds": 20, "train.model": "mlp"}


def test_state_comes_back_with_its_types(tmp_path):
    plain = {1: (2.5, None, ["list", True]), "set": {3}, "scalar": np.float32(0.1)}
    rng = np.random.default_rng(5)
    state = {"plain": plain, "array": np.eye(2, dtype=np.float32), "tensor": torch.ones(2), "rng": rng}
    Checkpoint({}, ArrayRecord({"w": Array(np.arange(3))}), state, {}, "").save(tmp_path / "c.npz")
    loaded = load_checkpoint(tmp_path / "c.npz")
    assert repr(loaded.strategy["plain"]) == repr(plain)
    assert repr(loaded.strategy["array"]) == repr(state["array"])
    assert torch.equal(loaded.strategy["tensor"], state["tensor"])
    assert loaded.strategy["rng"].random() == rng.random()
    assert loaded.model["w"].numpy().tolist() == [0, 1, 2]
    assert not can_save({"a": [object()]})


def test_a_checkpoint_that_holds_a_pickle_is_refused_unread(tmp_path):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (tmp_path / "sprung",)

    np.savez(tmp_path / "c.npz", index=np.array([Trap()]))
    with pytest.raises(InputError, match="damaged"):
        load_checkpoint(tmp_path / "c.npz")
    assert not (tmp_path / "sprung").exists()


def test_a_run_cut_off_at_any_write_resumes_to_the_same_numbers(tmp_path, monkeypatch):
    real_fsync, calls, fatal = os.fsync, [], [0]

    def fsync(descriptor):
        calls.append(descriptor)
        if len(calls) == fatal[0]:
            os.ftruncate(descriptor, os.fstat(descriptor).st_size - 5)  # The write is torn, too.
            raise KeyboardInterrupt
        real_fsync(descriptor)

    monkeypatch.setattr(os, "fsync", fsync)
    whole, _ = train(tmp_path / "whole", STATEFUL)
    files_at_creation = 3
    for write in range(files_at_creation + 1, len(calls) + 1):
        fatal[0] = write
        calls.clear()
        assert not train(tmp_path / str(write), STATEFUL)[0].is_done
        folder, _ = train(tmp_path / str(write), STATEFUL)
        assert numbers(folder) == numbers(whole)
        assert read_rows(folder.path / "missing.csv") == read_rows(whole.path / "missing.csv")


@pytest.mark.parametrize(
    ("file", "edit", "message"),
    [
        ("checkpoint.npz", lambda content: content[:-100], "checkpoint.npz is truncated"),
        (
            "metrics.csv",
            lambda content: content[: content.index(b"\n") + 1],
            "has 0 rounds, but checkpoint.npz has 2",
        ),
        ("config.toml", lambda content: content.replace(b"lr = 0.05", b"lr = 0.5"), "train.lr was 0.05"),
        ("summary.json", lambda content: content.replace(b'"format": 1', b'"format": 2'), "newer"),
    ],
)
def test_a_folder_that_would_not_continue_truly_is_refused(tmp_path, file, edit, message):
    folder, _ = train(tmp_path / "run", stop_after=2)
    (folder.path / file).write_bytes(edit((folder.path / file).read_bytes()))
    with pytest.raises(InputError, match=message):
        train(folder.path)
