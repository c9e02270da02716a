import tomllib
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scripts.generate_settings import generated
from uavfl.core.errors import InputError
from uavfl.server.config.keys import FIELDS, parse_table
from uavfl.server.config.loading import config_text, load_settings, read_config, settings_from, values_of
from uavfl.server.config.settings import Settings

ROOT = Path(__file__).parents[2]
DEFAULTS = values_of(Settings())


def read(table):
    return settings_from(parse_table(table, Path("/base")))


def test_the_defaults_are_the_papers():
    papers = {
        **{
            "strategy": "uav-sca",
            "devices.count": 20,
            "train.lr": 0.05,
            "train.momentum": 0.5,
            "train.steps": 5,
        },
        **{"flight.seconds": 120, "flight.altitude-m": 50, "flight.max-speed-mps": 50, "radio.gain-db": -60},
        **{"radio.noise-dbm": -90, "radio.power-w": 0.32, "radio.coverage-m": 158, "planner.tolerance": 1e-4},
    }
    assert papers.items() <= DEFAULTS.items()


def test_the_settings_page_and_flowers_config_are_fresh():
    stale = [file.name for file, text in generated().items() if file.read_text(encoding="utf-8") != text]
    assert not stale, "Run: python scripts/generate_settings.py"


def test_flowers_config_reads_back_as_the_defaults():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["flwr"]["app"]["config"]
    assert (listed.pop("out"), listed.pop("resume")) == ("", "")
    unset = {f"scheme.{field}": "" for field in ("step", "share", "keep", "iterations", "groups")}
    assert parse_table(listed, Path()) == DEFAULTS | unset


@pytest.mark.parametrize(
    ("table", "key", "value"),
    [
        ({"rounds": "1e2"}, "rounds", 100),
        ({"rounds": 100.0}, "rounds", 100),
        ({"seed": "9007199254740993"}, "seed", 2**53 + 1),
        ({"Radio": {"gain_db": " −80 "}}, "radio.gain-db", -80),
        ({"strategy": "'UAV_Joint'"}, "strategy", "uav-joint"),
        ({"strategy": "My_code:Plan_b"}, "strategy", "My_code:Plan_b"),
        ({"train.use_gpu": "False"}, "train.use-gpu", False),
        ({"flight.energy-budget-j": "none"}, "flight.energy-budget-j", None),
        ({"data.dir": "my data/../sets"}, "data.dir", "/base/sets"),
        ({"data.dir": "~/my data"}, "data.dir", str(Path.home() / "my data")),
        ({"data.dir": "2024"}, "data.dir", "/base/2024"),
    ],
)
def test_usual_spellings_are_understood(table, key, value):
    assert values_of(read(table))[key] == value


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"radio.gian-db": 1}, "Did you mean 'radio.gain-db'"),
        ({"lr": 1}, "Did you mean 'train.lr'"),
        ({"radio": 1}, "is a table"),
        ({"strategy": "uav-jiont"}, "Did you mean 'uav-joint'"),
        ({"data.name": "minst"}, "Did you mean 'mnist'"),
        ({"radio.terrain": "urbane"}, "Did you mean 'urban'"),
        ({"rounds": 0}, "rounds must be a whole number from 1 to 100,000"),
        ({"rounds": 2.5}, "whole number"),
        ({"rounds": True}, "whole number"),
        ({"train.momentum": 1}, "from 0 to below 1"),
        ({"train.lr": "nan"}, "train.lr must be a number"),
        ({"train.lr": "0,05"}, "decimal point"),
        ({"flight.seconds": 10.5}, "whole number of slots"),
        ({"devices.count": 10_000, "flight.seconds": 10_000}, "the limit is 10,000,000"),
        ({"nodes.count": 21}, "from 1 to devices.count"),
        ({"eval-every": 1, "eval_every": 2}, "given twice"),
    ],
)
def test_a_bad_setting_is_named_with_what_would_do(table, message):
    with pytest.raises(InputError, match=message):
        read(table)


def test_a_path_in_a_config_file_is_relative_to_that_file(tmp_path):
    (tmp_path / "my site.csv").write_text("x,y\n0,0\n5,5\n")
    (tmp_path / "run.toml").write_bytes('\ufeff[devices]\r\nfile = "my site.csv"\r\n'.encode())
    values = read_config(tmp_path / "run.toml")
    assert load_settings(values)[0].devices.count == 2
    with pytest.raises(InputError, match=r"devices.count is 3, but .* lists 2"):
        load_settings(values | {"devices.count": 3})


SCALARS = st.one_of(
    st.text(), st.integers(), st.floats(), st.booleans(), st.none(), st.dates(), st.floats(0, 200).map(str)
)
KEYS = st.sampled_from(list(FIELDS)) | st.text()


@settings(max_examples=400)
@given(st.dictionaries(KEYS, SCALARS | st.lists(SCALARS) | st.dictionaries(KEYS, SCALARS), max_size=2))
def test_any_table_gives_a_clear_error_or_settings_that_survive_a_config_file(table):
    with suppress(InputError):
        result = read(table)
        assert read(tomllib.loads(config_text(values_of(result)))) == result


@given(
    st.binary()
    | st.lists(st.tuples(KEYS, SCALARS)).map(lambda r: "".join(f"{k} = {v}\n" for k, v in r).encode())
)
def test_any_config_file_gives_settings_or_a_clear_error(tmp_path_factory, content):
    file = tmp_path_factory.getbasetemp() / "any.toml"
    file.write_bytes(content)
    with suppress(InputError):
        assert isinstance(settings_from(read_config(file)), Settings)
