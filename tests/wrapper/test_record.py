"""The folder and the report that a wrapped app leaves."""

import json
import tomllib

import numpy as np
import pytest
from flwr.app import ConfigRecord, Error, MetricRecord
from flwr.serverapp.strategy import FedAvg

import uavfl
from tests.runs import ink
from tests.wrapper.apps import IDEAL, client, failing, model, record, run, values
from uavfl.server.grids.inline import InlineGrid
from uavfl.server.store.folder import RunFolder


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    def evaluate(number, arrays):
        return MetricRecord(
            {"loss": 1 / (1 + number), "mae": 2.0 * number, "per class": [1, 2], "devices": 0}
        )

    path = tmp_path_factory.mktemp("app")
    strategy = uavfl.over_the_air(FedAvg(), {"strategy": "uav-tour"}, out=path)
    return RunFolder(path), run(strategy, client(failing), evaluate_fn=evaluate)


def test_the_folder_holds_what_the_result_does(finished):
    folder, result = finished
    assert folder.is_done
    for row in folder.rows():
        number = row["round"]
        assert (row["accuracy"], row["loss"]) == (None, 1 / (1 + number))
        assert (row["mae"], row["nodes_size"]) == (
            2 * number,
            result.evaluate_metrics_clientapp[number]["size"],
        )
        for name in ("train_loss", "devices", "nmse_db", "uav_energy_j", "emulated_seconds"):
            assert row[name] == result.train_metrics_clientapp[number][name]
    missing = [(row["round"], row["device"], row["cause"]) for row in folder.missing()]
    assert missing == [(number, device, "flat battery") for number, device in ("13", "22", "31")]
    with np.load(folder.path / "model.npz") as saved:
        np.testing.assert_equal(dict(saved), values(result.arrays))


def test_the_report_claims_no_data_or_training_of_ours(finished):
    folder, _ = finished
    page = (folder.path / "report.html").read_text()
    assert "a Flower app with FedAvg" in page
    assert ink(folder.path / "figures" / "flight.png") > 0.02
    assert ink(folder.path / "figures" / "loss.png") > 0.02
    assert not (folder.path / "figures" / "accuracy.png").exists()
    assert "mnist-sample" not in page
    assert not {"data", "train"} & tomllib.loads((folder.path / "config.toml").read_text()).keys()


def test_the_folder_is_neither_resumed_nor_overwritten(finished):
    folder, _ = finished
    with pytest.raises(uavfl.InputError, match=r"over_the_air.* can't be resumed"):
        uavfl.resume(folder.path, {"rounds": 5})
    with pytest.raises(uavfl.InputError, match="not empty"):
        uavfl.over_the_air(FedAvg(), out=folder.path)


def test_a_failed_app_keeps_its_finished_rounds(tmp_path, no_figures):
    def change(content, device, number):
        if number == 3:
            raise ValueError("no more")
        return Error(0, "asleep") if device < 2 else None

    with pytest.raises(ValueError, match="no more"):
        run(uavfl.over_the_air(FedAvg(), IDEAL, tmp_path), client(change))
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["status"], summary["error"], summary["rounds"]) == ("failed", "no more", 2)
    assert "Some nodes never replied, so missing.csv can't name their devices." in summary["notes"]


def test_a_loop_of_ones_own_works_but_keeps_no_folder(tmp_path):
    grid = InlineGrid(client(), 5)

    def first_round(strategy):
        messages = strategy.configure_train(1, record(model()), ConfigRecord(), grid)
        return strategy.aggregate_train(1, grid.send_and_receive(messages))

    assert first_round(uavfl.over_the_air(FedAvg(), {"strategy": "static"}))[1]["nmse_db"] < 0
    with pytest.raises(uavfl.InputError, match="call start"):
        first_round(uavfl.over_the_air(FedAvg(), IDEAL, tmp_path))


def test_an_apps_own_epsilon_is_kept(tmp_path, no_figures):
    strategy = uavfl.over_the_air(FedAvg(), IDEAL, out=tmp_path)
    run(strategy, client(failing), evaluate_fn=lambda *_: MetricRecord({"loss": 1.0, "epsilon": 2.5}))
    assert {(row["epsilon"], row["own_epsilon"]) for row in RunFolder(tmp_path).rows()} == {(None, 2.5)}
