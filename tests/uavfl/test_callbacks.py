"""Watching a run from Python or TensorBoard, and stopping it."""

import sys

import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import uavfl
from tests import toys
from tests.runs import numbers, train
from uavfl.server.store.folder import RunFolder

pytestmark = pytest.mark.usefixtures("no_figures")
IDEAL = toys.SETTINGS | {"strategy": "error-free", "rounds": 4}


def stop_after(number):
    return lambda event: event.round == number and event.stop()


def scalars(folder, name):
    events = EventAccumulator(str(folder / "tensorboard"), purge_orphaned_data=False).Reload()
    return [(event.step, event.value) for event in events.Scalars(name)]


def recorded(rows, name):
    return [(row["round"], pytest.approx(row[name], rel=1e-6)) for row in rows if row[name] is not None]


def test_a_stopped_run_is_the_shorter_run_and_resumes_to_the_longer(tmp_path):
    events, settings = [], IDEAL | {"eval-every": 3, "tensorboard": True}
    result = uavfl.run(settings=settings, out=tmp_path / "run", callbacks=[stop_after(2), events.append])
    folder = RunFolder(result.folder)
    assert numbers(folder) == numbers(train(tmp_path / "short", settings | {"rounds": 2})[0])
    assert (folder.summary()["status"], result.summary[0]["loss"]) == ("stopped", result.final["loss"])
    assert "A callback stopped the run" in result.report.read_text()
    assert scalars(result.folder, "loss") == recorded(result.metrics, "loss")

    result = uavfl.resume(result.folder, callbacks=[events.append, stop_after(4)])
    assert [event.round for event in events] == [1, 2, 3, 4]
    assert events[-1].metrics == result.final
    assert folder.is_done
    assert numbers(folder)[1] == numbers(train(tmp_path / "long", settings)[0])[1]
    assert scalars(result.folder, "loss") == recorded(result.metrics, "loss")


def test_a_callback_that_raises_leaves_a_run_to_resume_with_tensorboard(tmp_path):
    with pytest.raises(uavfl.RunError, match=r"after round 2\. ZeroDivisionError"):
        uavfl.run(settings=IDEAL, out=tmp_path, callbacks=[lambda event: 1 / (event.round - 2)])
    result = uavfl.resume(tmp_path, {"tensorboard": True})
    assert len(result.metrics) == 4
    assert scalars(tmp_path, "accuracy") == recorded(result.metrics, "accuracy")


def test_a_study_is_compared_at_the_round_where_a_run_stopped(tmp_path):
    def stop_fedavg(event):
        if event.round == 2 and event.folder.name.startswith("fedavg"):
            event.stop()

    result = uavfl.compare(None, IDEAL, strategies="fedavg,error-free", out=tmp_path, callbacks=[stop_fedavg])
    assert [row["round"] for row in result.metrics] == [1, 2, 1, 2, 3, 4]
    assert result.summary[1]["loss"] == result.metrics[3]["loss"]


@pytest.mark.parametrize("arguments", [{"callbacks": print}, {"callbacks": [print], "jobs": 2}])
def test_callbacks_that_cannot_be_called_are_refused(tmp_path, arguments):
    with pytest.raises(uavfl.InputError, match="callbacks"):
        uavfl.compare(None, IDEAL, strategies="fedavg", out=tmp_path, **arguments)


def test_without_tensorboard_only_asking_for_it_fails(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "tensorboard", None)
    with pytest.raises(uavfl.InputError, match=r"pip install '\.\[tensorboard\]'"):
        uavfl.run(settings=IDEAL | {"tensorboard": True}, out=tmp_path / "run")
    assert len(uavfl.run(settings=IDEAL, out=tmp_path / "run").metrics) == 4


def test_a_skipped_report_is_drawn_when_it_is_asked_for(tmp_path):
    result = uavfl.run(settings=IDEAL, out=tmp_path / "run", progress=False, report=False)
    assert [row["round"] for row in result.metrics] == [1, 2, 3, 4]
    assert len(result.summary) == 1
    assert not (result.folder / "report.html").exists()
    assert "error-free" in result.report.read_text()
