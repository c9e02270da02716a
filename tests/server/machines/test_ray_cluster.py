"""The simulation on a Ray cluster of two hosts."""

WITNESS = '''
import os
from pathlib import Path

import torch

from uavfl.client.models import CNN


class Witness(CNN):
    """The default model, which also leaves a mark on each host that trains it."""

    def forward(self, images):
        if self.training:
            Path(os.environ["TRAINED_HERE"]).touch()
        return super().forward(images)


def model():
    return Witness().to(memory_format=torch.channels_last)
'''


def test_both_hosts_train_to_the_inline_numbers(hosts, documented, results, inline):
    head, other = hosts[:2]
    for host, text in ((head, "--head"), (other, "--address")):
        variables = {"HEAD": head.address, "HERE": host.address, "TRAINED_HERE": str(host.home / "trained")}
        host.start(f"{documented(text)} --num-cpus 1", **variables).wait_to_say("Ray runtime started")
    (head.checkout / "witness.py").write_text(WITNESS)

    head.run(f"{documented('nodes.ray-address')} --set train.model=witness:model", HEAD=head.address)

    assert (head.home / "trained").exists()
    assert (other.home / "trained").exists()
    assert results(head, "cluster").metrics() == inline.metrics()
    assert results(head, "cluster").model() == inline.model()
