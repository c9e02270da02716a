"""What a notebook shows, through the methods that IPython calls."""

import dataclasses
import pickle
import shutil
import sys
from types import SimpleNamespace

import pytest

import uavfl
from uavfl.api.execution import Result
from uavfl.api.progress import Display


def test_a_result_shows_its_table_and_one_figure(make_study):
    runs = [("<b>", 0, {"radio.gain-db": db}, {"accuracy": [0.625]}) for db in (-60, -80)]
    result = Result(make_study(runs).path, [], [])
    html = result._repr_html_()
    assert "<td>62.5</td>" in html
    assert "<th>&lt;b&gt;</th>" in html
    assert html.count("<img") == html.count('alt="Final accuracy against radio.gain-db."') == 1
    assert not (result.folder / "figures").exists()
    shutil.rmtree(result.folder)
    assert result._repr_html_() is None


def test_a_plan_shows_its_picture_and_stays_plain_data():
    plan = uavfl.plan(settings={"strategy": "static"})
    assert plan._repr_png_()[0].startswith(b"\x89PNG")
    assert list(vars(plan)) == [field.name for field in dataclasses.fields(plan)]
    assert pickle.loads(pickle.dumps(plan)).nmse_db == plan.nmse_db


@pytest.mark.filterwarnings("error")
def test_progress_writes_over_one_output_and_needs_no_widgets(make_run, monkeypatch):
    outputs = []

    def display(content, **_):
        outputs.append(shown := [content])
        return SimpleNamespace(update=lambda content, **_: shown.append(content))

    monkeypatch.setattr("rich.console._is_jupyter", lambda: True)
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace())
    monkeypatch.setitem(sys.modules, "IPython.display", SimpleNamespace(display=display))
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    run = make_run(status="pending")
    with Display(show_progress=True) as progress:
        progress.expect(run.path, [run])
        for number in range(1, 10):
            progress.on_round(
                SimpleNamespace(folder=run.path, metrics={"round": number}, figures=lambda: "ok")
            )
    _, bar = outputs
    assert bar[-1]["text/html"] == '<progress value="9" max="9"></progress> 9/9 round 9/9: ok'
