"""Each command points out a config file or a site that is probably not what was meant."""

import pytest

import uavfl
from tests import toys
from uavfl.server.callbacks import Callback
from uavfl.server.config.loading import load_settings
from uavfl.server.startup import warn_about

QUICK = toys.SETTINGS | {"rounds": 1, "strategy": "static"}
QUIET = {"progress": False, "report": False}
COMMANDS = {
    "run": lambda config: uavfl.run(config, QUICK, **QUIET),
    "compare": lambda config: uavfl.compare(config, QUICK, strategies=["error-free"], **QUIET),
    "plan": lambda config: uavfl.plan(config, QUICK),
    "flower": lambda config: uavfl.flower(config, QUICK),
}


@pytest.mark.parametrize(
    ("command", "text", "count"),
    [
        ("run", "", 1),
        ("compare", "# rounds = 3", 1),
        ("flower", "\n", 1),
        ("plan", "[radio]\n[flight]", 1),
        ("plan", "seed = 0", 0),
    ],
)
def test_a_config_file_that_sets_nothing_is_pointed_out(tmp_path, monkeypatch, capsys, command, text, count):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.toml").write_text(text)
    COMMANDS[command]("mine.toml")
    assert " ".join(capsys.readouterr().err.split()).count("mine.toml sets nothing") == count


@pytest.mark.parametrize(
    ("strategies", "count"), [(["uav-joint"], 1), (["uav-sca"], 2), (["uav-joint", "uav-sca"], 2)]
)
def test_only_a_strategy_with_a_cut_off_is_warned_of_coverage(monkeypatch, strategies, count):
    callback, warnings = Callback(), []
    monkeypatch.setattr(callback, "on_warning", warnings.append)
    values = {"devices.area-m": 500, "flight.seconds": 10}
    warn_about([load_settings(values | {"strategy": name}) for name in strategies], callback)
    assert len(warnings) == count
    assert "635 m outside the site" in warnings[-1]
