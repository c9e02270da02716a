"""Studies of a task whose only score is its loss."""

import pytest

import uavfl
from examples.regression import SETTINGS
from tests.undrawn import leave_out_figures
from uavfl.core.storage import read_rows
from uavfl.reporting.figures import Gallery
from uavfl.reporting.records import Record
from uavfl.reporting.terminal import print_summary
from uavfl.studies.folder import StudyFolder


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """A dead link teaches nothing, and neither do steps of a millionth."""
    with pytest.MonkeyPatch.context() as patch:
        leave_out_figures(patch.setattr)
        return uavfl.compare(
            settings=SETTINGS | {"rounds": 4, "devices.count": 4, "radio.gain-db": -200},
            strategies=["static", "error-free"],
            trials=3,
            tune={"train.lr": [1e-6, 0.3, 1e-5]},
            out=tmp_path_factory.mktemp("study"),
            progress=False,
        )


def test_tuning_takes_the_lowest_loss(study):
    rows = [row for row in read_rows(study.folder / "tuning.csv") if row["strategy"] == "error-free"]
    assert [row["chosen"] for row in rows] == ["0", "1", "0"]
    assert {row["validation_accuracy"] for row in rows} == {""}
    assert float(rows[1]["validation_loss"]) < 1 < float(rows[0]["validation_loss"])


def test_a_lower_loss_is_better(study, capsys):
    dead, ideal = read_rows(study.folder / "comparison.csv")
    assert dead["accuracy"] == ideal["accuracy"] == ""
    assert float(ideal["difference"]) == pytest.approx(float(ideal["loss"]) - float(dead["loss"]))
    assert float(ideal["difference_high"]) < 0
    print_summary(StudyFolder(study.folder))
    output = capsys.readouterr().out
    verdict = next(line for line in output.partition("Against")[2].splitlines() if "error-free" in line)
    assert verdict.split()[-1] == "better"
    assert "accuracy" not in output.lower()


def test_a_metric_has_its_column_and_its_figure(study):
    finals = [row["mae"] for row in study.metrics if (row["strategy"], row["round"]) == ("error-free", 4)]
    assert study.summary[1]["mae"] == pytest.approx(sum(finals) / 3)
    assert list(read_rows(study.folder / "results.csv")[0])[-1] == "mae"
    figures = {picture.name for picture in Gallery(Record.read(StudyFolder(study.folder))) if picture.figure}
    assert {"loss", "metric-mae", "loss-time"} <= figures
    assert not any("accuracy" in name for name in figures)
