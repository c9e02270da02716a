"""A run and a study on a Ray cluster of two hosts, neither of which sees the other's folders."""

import pytest

WITNESS = '''
import os

import ray
import torch

from uavfl.client.models import CNN


class Witness(CNN):
    """The default model, which also notes on each host the GPUs that Ray shows to its worker."""

    def forward(self, images):
        if self.training and ray.is_initialized():
            with open(os.environ["TRAINED_HERE"], "w") as file:
                file.write(os.environ.get("CUDA_VISIBLE_DEVICES", ""))
            with open(os.environ["TRAINED_HERE"] + "-free", "w") as file:
                file.write(str(ray.available_resources().get("CPU", 0)))
        return super().forward(images)


def model():
    return Witness().to(memory_format=torch.channels_last)
'''


@pytest.fixture(scope="module")
def cluster(hosts, documented):
    """Each host declares a GPU, which it lacks."""
    head, other = hosts[:2]
    for host, stranger, text in ((head, other, "--head"), (other, head, "--address")):
        host.hide(stranger.folder)
        (host.checkout / "witness.py").write_text(WITNESS)
        variables = {"HEAD": head.address, "HERE": host.address, "TRAINED_HERE": str(host.home / "trained")}
        line = f"PYTHONPATH=$PWD:$PYTHONPATH TMPDIR=$HOME {documented(text)} --num-cpus 1 --num-gpus 1"
        host.start(line, **variables).wait_to_say("Ray runtime started")
    return head, other


def on_both_hosts(cluster, command):
    for host in cluster:
        (host.home / "trained").unlink(missing_ok=True)
    output = cluster[0].run(f"{command} --set train.model=witness:model", HEAD=cluster[0].address)
    assert [(host.home / "trained").read_text() for host in cluster] == ["0", "0"]
    assert output.count("Devices train on the CPU: Ray gave their worker a GPU") == 1
    return output


def test_both_hosts_train_to_the_inline_numbers(cluster, documented, results, inline):
    on_both_hosts(cluster, documented("runs/cluster"))
    assert results(cluster[0], "cluster").metrics() == inline.metrics()
    assert results(cluster[0], "cluster").model() == inline.model()


def test_a_run_of_one_node_leaves_the_other_core_free(cluster, documented):
    for host in cluster:
        (host.home / "trained-free").unlink(missing_ok=True)
    command = documented("runs/cluster").replace("runs/cluster", "runs/modest")
    cluster[0].run(f"{command} --set train.model=witness:model --set nodes.count=1", HEAD=cluster[0].address)
    assert [file.read_text() for host in cluster for file in host.home.glob("trained-free")] == ["1.0"]


def test_a_studys_runs_come_home_from_both_hosts(cluster, documented, results, inline):
    command = documented("runs/study").replace("--trials 2", "--sweep nodes.count=1,2")
    assert "go on alone" not in on_both_hosts(cluster, command)
    for nodes in (1, 2):  # The sweep changes no number, so that both runs can be checked.
        run = results(cluster[0], f"study/uav-tour_count={nodes}_trial-0")
        assert (run.metrics(), run.model()) == (inline.metrics(), inline.model())
        assert len(list(run.folder.glob("plans/*"))) == 2
    assert not list(cluster[1].home.glob("uavfl-*"))
