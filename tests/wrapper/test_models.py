"""Apps whose models are tied, tiny, fitted afresh or unfrozen, and apps with a scheme."""

import numpy as np
import pytest
from flwr.app import Array, Error
from flwr.serverapp.strategy import FedAvg

import uavfl
from examples.scheme import Blocks
from tests.strategy.own_schemes import Faulty, Loud, Remembering
from tests.wrapper.apps import IDEAL, NODES, assert_same, client, model, record, run, trained
from tests.wrapper.test_wrapping import SMALL, air, figures
from uavfl.server.store.folder import RunFolder

WEAK = {"strategy": "static", "radio.gain-db": -70}
WEIGHT = {"weight": model()["weight"]}


def test_tied_weights_travel_once_and_stay_equal():
    def tie(content, device, number):
        content["arrays"]["head"] = content["arrays"]["weight"]

    single = air(WEAK, arrays=WEIGHT)
    tied = air(WEAK, app=client(tie), arrays=WEIGHT | {"head": WEIGHT["weight"]})
    for name in ("weight", "head"):
        np.testing.assert_array_equal(tied.arrays[name].numpy(), single.arrays["weight"].numpy())
    for name in ("channel_uses", "side_bits", "nmse_db"):
        assert figures(tied, name).tolist() == figures(single, name).tolist()


def test_arrays_that_only_start_equal_both_travel():
    arrays = WEIGHT | {"head": WEIGHT["weight"]}
    assert_same(air(IDEAL, arrays=arrays), run(FedAvg(), arrays=arrays))


@pytest.mark.parametrize(("size", "text"), [(1, "nothing went over the air"), (2, "little of it goes over")])
def test_a_model_that_its_reports_give_away_is_warned_of(caplog, size, text):
    air(IDEAL, arrays={"weight": np.ones(size)})
    assert text not in caplog.text
    air(WEAK, arrays={"weight": np.ones(size)})
    assert text in caplog.text


def test_an_app_that_fits_afresh_on_a_weak_link_is_not_taken_for_gradients(caplog):
    def fit(content, device, number):
        content["arrays"] = record(
            {"weight": np.random.default_rng(device).normal(1, 0.1, 50) * np.tile([1, -1], 25)}
        )

    result = air(
        {"strategy": "static", "radio.gain-db": -95},
        app=client(fit),
        arrays={"weight": np.linspace(-9, 9, 50)},
    )
    assert figures(result, "nmse_db").min() > -10
    assert "gradients" not in caplog.text


@pytest.mark.parametrize(
    ("settings", "reset"),
    [
        ({"strategy": "uav-stream", "flight.updates": 2}, "So server.memory had"),
        ({"strategy": "static", "scheme.name": "random-k"}, "So device.memory had"),
        ({"strategy": "static", "scheme.name": "top-k"}, "So device.memory had"),
        ({"strategy": "static", "scheme.name": Remembering}, "So device.memory and server.memory had"),
    ],
)
def test_a_layer_may_be_unfrozen(caplog, settings, reset):
    def thaw(content, device, number):
        if number > 2:
            content["arrays"]["frozen"] = Array(np.arange(4, dtype=np.float32) + device)

    result = air(SMALL | settings, app=client(thaw), rounds=4)
    assert len(figures(result, "nmse_db")) == 4
    assert caplog.text.count(reset) == 1
    assert "'frozen'" in caplog.text


def test_a_scheme_that_undoes_itself_changes_nothing():
    assert_same(air(WEAK | {"scheme.name": Loud, "scheme.times": 8}), air(WEAK))


def test_each_device_has_a_memory_and_so_has_the_server():
    class Totals(uavfl.Scheme):
        """Devices send running totals, of which the server takes differences."""

        def encode(self, update, device):
            device.memory["total"] = device.memory.get("total", 0) + update
            return device.memory["total"]

        def decode(self, received, server):
            last, server.memory["total"] = server.memory.get("total", 0), received.mean
            return received.mean - last

    assert_same(air(IDEAL | {"scheme.name": Totals}), run(FedAvg()))


def test_a_shorter_signal_takes_fewer_channel_uses_and_the_same_side_bits():
    arrays = WEIGHT | {"norm.running_var": np.ones(6, np.float32)}
    result = air(WEAK | {"scheme.name": Blocks}, arrays=arrays)
    # A quarter of 120 numbers, two to a symbol. Each device reports three numbers, and six variances.
    assert figures(result, "channel_uses").tolist() == [15 + 2 * NODES] * 3
    assert figures(result, "side_bits").tolist() == [32 * (3 + 6) * NODES] * 3


def test_a_device_knows_its_number_and_its_examples():
    class Weighed(uavfl.Scheme):
        def encode(self, update, device):
            assert device.examples == 10 * (device.number + 1)
            return update * (device.number == 4) * 150 / device.examples

    result = air(IDEAL | {"scheme.name": Weighed}, arrays=WEIGHT, rounds=1)
    np.testing.assert_allclose(result.arrays["weight"].numpy(), trained(WEIGHT, 4, 1)["weight"], atol=1e-5)


def test_a_schemes_fault_is_named_and_recorded(tmp_path):
    strategy = uavfl.over_the_air(FedAvg(), WEAK | {"scheme.name": Faulty(fault="nan")}, tmp_path)
    with pytest.raises(uavfl.RunError, match=r"Faulty\.encode failed on device 2"):
        run(strategy)
    assert RunFolder(tmp_path).summary()["status"] == "failed"
    assert RunFolder(tmp_path).settings.scheme.fields == {"fault": "nan"}


def test_an_app_that_nobody_answers_fails_and_may_start_again_in_its_folder(tmp_path):
    out, asleep = tmp_path / "app", client(lambda *_: Error(0, "asleep"))
    with pytest.raises(uavfl.RunError, match=r"any round \(dropped out\).* faults.dropout"):
        run(uavfl.over_the_air(FedAvg(), WEAK | {"faults.dropout": 1}, out))
    with pytest.raises(uavfl.RunError, match=r"any round \(asleep\)"):
        run(uavfl.over_the_air(FedAvg(), WEAK, out), asleep)
    for path, cause in ((tmp_path / "app-unfinished-1", "dropped out"), (out, "asleep")):
        summary = RunFolder(path).summary()
        assert (summary["status"], summary["rounds"]) == ("failed", 3)
        assert cause in summary["error"]
