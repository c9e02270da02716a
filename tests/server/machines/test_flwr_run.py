"""`flwr run .` on Flower's simulation."""

import shutil

import pytest


@pytest.fixture(scope="module")
def output(laptop, documented):
    one_gpu = " --federation-config init-args-num-gpus=1"
    return laptop.run_on_local_superlink(documented("out='runs/flower'") + one_gpu)


def test_flwr_run_gives_the_inline_numbers(laptop, output, results, inline):
    assert "2 simulated SuperNodes" in output, output
    assert results(laptop, "flower").metrics() == inline.metrics(), output
    assert results(laptop, "flower").model() == inline.model()


def test_it_says_that_workers_without_a_claim_to_the_declared_gpu_train_on_the_cpu(output):
    assert "Devices train on the CPU: Ray hides its GPUs" in output, output


@pytest.mark.skipif(not shutil.which("ss"), reason="The command needs ss, from iproute2.")
def test_the_local_superlink_can_be_stopped(laptop, output, documented, eventually):
    assert laptop.processes()

    laptop.run(documented("kill ").replace("39091", laptop.local_superlink_port))

    eventually(lambda: not laptop.processes(), laptop.processes)
