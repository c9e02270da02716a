"""Bias and noise apart, accuracy against each cost, and the word on unequal spending."""

import math

import pytest

from tests.runs import ROOT
from uavfl.reporting import summary
from uavfl.reporting.costs import unequal_spending
from uavfl.reporting.figures import Gallery
from uavfl.reporting.records import Record
from uavfl.reporting.terminal import print_summary
from uavfl.studies.folder import StudyFolder

MAST = {"channel_uses": [100] * 3, "emulated_seconds": [1, 2, 3], "uav_energy_j": [0] * 3}
UAV = {"channel_uses": [12_000] * 3, "emulated_seconds": [120, 240, 360], "device_energy_j": [5, 5, 5]}


def test_accuracy_is_drawn_against_each_cost_and_bias_apart_from_noise(make_study, draw):
    columns = {  # Nobody replied in round 2, which still took time.
        "airtime_seconds": [4, None, 4],
        "channel_uses": [10, None, 30],
        "emulated_seconds": [4, 8, 12],
        "device_energy_j": [1, None, 2],
        "uav_energy_j": [5000, None, 1000],
        "bias_db": [-30, None, -math.inf],
        "noise_db": [-10, None, -20],
    }
    study = make_study([("a", 0, {}, columns)])
    lines = {name: figure.axes[0].lines[0] for name, figure in draw(study).items()}
    costs = {
        "channel-uses": [10, 10, 40],
        "time": [4, 8, 12],
        "device-energy": [1, 1, 3],
        "uav-energy": [5, 5, 6],
    }
    for name, spent in costs.items():
        assert [list(values) for values in lines[f"accuracy-{name}"].get_data()] == [spent, [20, 50, 80]]
    assert lines["bias"].get_xydata().tolist() == [[1, -30]]
    assert lines["noise"].get_xydata().tolist() == [[1, -10], [3, -20]]
    record = Record.read(study)
    cells = {
        column.heading: column.cells
        for column in summary.outcome_columns(record) + summary.cost_columns(record)
    }
    assert [cells[name] for name in ("Bias", "Noise", "Spectrum", "Time")] == [
        ["-30.0"],
        ["-15.0"],
        ["20"],
        ["12"],
    ]


def test_unequal_spending_is_said_plainly(make_study, capsys):
    print_summary(
        make_study([("mast", 0, {}, MAST), ("uav", 0, {}, UAV), ("ideal", 0, {}, {"is_ideal": True})])
    )
    assert (
        "The strategies spent unequally: uav took 120 times the channel uses of mast; uav took 120 times the "
        "emulated time of mast; uav took 2.5 times the devices' energy of mast; "
        "uav needed propulsion, while mast needed none."
    ) in " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize(
    ("runs", "words"),
    [
        ([("a", 0, {}, UAV), ("b", 0, {}, UAV | {"device_energy_j": [4, 6, 5.5]})], None),
        ([("a", 0, {}, UAV), ("b", 0, {}, MAST | {"status": "failed"})], None),
        ([(name, 0, {"seed": seed}, own) for name in "ab" for seed, own in ((0, UAV), (9, MAST))], None),
        (
            [("a", 0, {"seed": 9}, UAV), ("b", 0, {"seed": 9}, UAV | {"device_energy_j": [6] * 3})],
            "b took 1.2 times the devices' energy of a (at seed = 9)",
        ),
        # Resumed from a release that counted no channel uses: the total is unknown, not small.
        ([("a", 0, {}, UAV), ("b", 0, {}, UAV | {"channel_uses": [None, None, 12_000]})], None),
    ],
)
def test_only_finished_rivals_at_one_point_are_set_against_each_other(make_study, runs, words):
    expected = [f"The strategies spent unequally: {words}."] if words else []
    assert unequal_spending(Record.read(make_study(runs))) == expected


def test_every_strategy_that_flies_is_named_and_a_gap_at_several_points_is_an_example(make_study):
    runs = [
        (n, 0, {"seed": seed}, own) for seed in (0, 9) for n, own in (("a", UAV), ("b", UAV), ("c", MAST))
    ]
    (sentence,) = unequal_spending(Record.read(make_study(runs)))
    assert sentence.endswith("a and b needed propulsion, while c needed none (for example at seed = 0).")


def test_a_study_of_the_last_release_shows_the_costs_that_it_has():
    record = Record.read(StudyFolder(ROOT / "tests" / "stored" / "format-1-study"))
    names = {picture.name for picture in Gallery(record) if picture.figure}
    assert {"accuracy-time", "accuracy-device-energy"} <= names
    assert not {"bias", "noise", "accuracy-channel-uses"} & names
    assert "uav-joint needed propulsion, while mast needed none" in unequal_spending(record)[0]
