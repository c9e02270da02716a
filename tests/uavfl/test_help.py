"""What the command line says of itself, and of a name that it does not know."""

import pytest
from typer.testing import CliRunner

from uavfl.cli import app
from uavfl.core.errors import InputError
from uavfl.server.config.keys import canonical_key


@pytest.mark.parametrize("command", ["run", "resume", "compare", "report", "paper", "plan"])
def test_help_is_plain_and_explains_the_argument(command):
    text = CliRunner().invoke(app, [command, "--help"]).stdout
    assert "\\" not in text
    assert text.lower().count("arguments:") == 1
    assert "TOML file" in " ".join(text.split()) or "The folder of a run" in text


@pytest.mark.parametrize(
    ("key", "meant"),
    [
        ("privacy.foo", None),
        ("weather.wind", None),
        ("radio.foo", None),
        ("round", "rounds"),
        ("radio.noise", "radio.noise-dbm"),
        ("radio_gain_db", "radio.gain-db"),
        ("flight.speed", "flight.max-speed-mps"),
        ("train.optimizer", "train.optimiser"),
        ("trian.lr", "train.lr"),
    ],
)
def test_a_setting_is_suggested_only_if_it_is_near(key, meant):
    with pytest.raises(InputError) as refusal:
        canonical_key(key)
    assert str(refusal.value) == f"Unknown setting {key!r}." + (f" Did you mean {meant!r}?" if meant else "")
