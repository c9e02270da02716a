"""Flights of several updates in the report, and the journal's study."""

import numpy as np
import pytest

import uavfl
from tests import toys
from tests.runs import train
from uavfl.channel.link import Link
from uavfl.reporting.figures import Gallery
from uavfl.reporting.journal import journal_table
from uavfl.reporting.records import Record
from uavfl.reporting.segment_map import heard_shares, last_segments, whole_flight
from uavfl.reporting.summary import caveats, summary_rows
from uavfl.studies.folder import StudyFolder


def in_turns(problem):
    """Hover, and hear device n alone in slot n."""
    return problem.plan(np.tile(problem.start, (4, 1)), np.eye(3))


def test_the_last_whole_flight_is_drawn_with_whom_each_segment_heard(tmp_path):
    settings = {"strategy": in_turns, "devices.count": 3, "flight.seconds": 3, "flight.updates": 3}
    folder, _ = train(tmp_path / "run", settings | {"train.model": "mlp", "rounds": 8})
    segments = last_segments(folder, 8)
    assert list(segments) == [4, 5, 6]
    assert np.array_equal(whole_flight(list(segments.values())).amplitude, np.eye(3))
    link = Link(folder.settings.radio, 50)
    assert heard_shares(list(segments.values()), folder.site, link) == pytest.approx(np.eye(3))
    captions = {picture.name: picture.caption for picture in Gallery(Record.read(folder)) if picture.figure}
    assert "rounds 4 to 6" in captions["segments"]
    assert "accuracy-time" in captions


def test_the_journals_study_gives_every_scheme_the_same_time(tmp_path):
    settings = {key: toys.SETTINGS[key] for key in ("data.name", "engine")} | {
        "train.model": "mlp",
        "devices.count": 2,
        "data.train-examples": 40,
        "data.classes-per-device": 2,
        "flight.seconds": 60,
        "flight.pause-seconds": 20,
        "emulated-seconds": 84,
        "planner.max-iterations": 1,
    }
    study = uavfl.paper(settings, config="journal", out=tmp_path, report=False)
    record = Record.read(StudyFolder(study.folder))
    assert any(
        "mean of the last models is tested for uav-stream J=20, and" in note for note in caveats(record)
    )
    table = journal_table(record)
    rounds, _, ours, theirs, gaps = (column.cells for column in table.figures)
    assert rounds == ["4", "4", "1", "1", "2", "2", "3", "4", "3"]
    assert (theirs[0], theirs[-2], theirs[-1]) == ("86.72", "82.61", "-")
    assert float(gaps[0]) == pytest.approx(float(ours[0]) - 86.72)


def test_a_uav_and_a_mast_with_the_same_slots_and_silences_have_the_same_mean_spectrum(tmp_path):
    settings = {"train.model": "mlp", "flight.updates": 4, "rounds": 4, "faults.dropout": 0.9}
    mast, uav = (
        train(tmp_path / name, settings | {"strategy": name})[0] for name in ("static-repeat", "uav-circle")
    )
    heard = [row["channel_uses"] for row in uav.rows() if row["devices"]]
    assert 0 < len(heard) < 4
    for folder in (mast, uav):
        assert summary_rows(Record.read(folder))[0]["channel_uses"] == pytest.approx(np.mean(heard))
