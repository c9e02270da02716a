"""`flwr run` makes the checks, and gives the warnings, of the command line."""

import sys

import pytest
from flwr.app import Context, RecordDict

import uavfl
from tests import toys
from uavfl.client.app import cohort_app
from uavfl.server import app as server
from uavfl.server.grids.inline import InlineGrid

QUICK = {key: value for key, value in toys.SETTINGS.items() if key != "engine"} | {"rounds": 1}


def flwr_run(settings):
    server.app(InlineGrid(cohort_app(), 2), Context(0, 0, {}, RecordDict(), server.RUN_CONFIG | settings))


@pytest.mark.parametrize(("strategy", "count"), [("static", 1), ("uav-tour", 2)])
def test_both_warn_alike(tmp_path, monkeypatch, capsys, strategy, count):
    settings, warnings = QUICK | {"strategy": strategy, "radio.rician-k": 3, "flight.seconds": 30}, []
    monkeypatch.setattr(server.FlowerLog, "on_warning", staticmethod(warnings.append))
    flwr_run(settings | {"out": str(tmp_path / "flower")})
    capsys.readouterr()
    uavfl.run(None, settings | {"engine": "inline"}, out=tmp_path / "python", progress=False, report=False)
    assert len(warnings) == count
    assert capsys.readouterr().err.splitlines() == [f"Warning: {text}" for text in warnings]


def test_it_refuses_a_module_that_another_would_hide(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "json.py").write_text("Net = None")
    with pytest.raises(uavfl.InputError, match="Rename one of the modules"):
        flwr_run(QUICK | {"train.model": "json:Net"})
