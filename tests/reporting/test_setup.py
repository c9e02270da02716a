"""The Setup paragraph is true of the runs, and cites what ran."""

import re
import tomllib
from pathlib import Path

import pytest
from flwr.server import strategy as older

import uavfl
from tests.runs import train
from uavfl.core import storage
from uavfl.reporting import facts, paragraph, phrases, sentences
from uavfl.reporting.assumptions import errors_of_schemes
from uavfl.reporting.records import Record
from uavfl.server.config.keys import USAGE
from uavfl.server.config.loading import load_settings
from uavfl.server.store.folder import RunFolder
from uavfl.strategy.catalogue import STRATEGIES
from uavfl.strategy.schemes import SCHEMES

SOURCE = "".join(Path(module.__file__).read_text(encoding="utf-8") for module in (facts, phrases, sentences))
# No sentence turns false when one of these changes, so it is enough that they are listed by key.
LISTED = ("flight.start-l", "radio.symbol-rate-hz", "planner.max-iterations", "planner.warm-iterations")
LISTED += ("planner.tolerance", "server.optimiser", "server.lr", "app.")


def setup_of(stored):
    return paragraph.setup(Record.read(stored))


def cited(setup):
    return set(re.findall(r"^@\w+\{(\w+),", setup.bibtex, re.MULTILINE))


@pytest.fixture
def study(make_study):
    """Write a study from each run's label, swept values and own settings."""

    def write(*runs):
        stored = make_study([(label, 0, swept, {"is_ideal": label == "ideal"}) for label, swept, _ in runs])
        for (_, folder), (*_, own) in zip(stored.runs, runs, strict=True):
            folder.change(own)
        return type(stored)(stored.path)

    return write


def test_every_setting_and_name_has_been_thought_of():
    """A new setting may make a sentence false. Word it in sentences.py, or else add it to LISTED."""
    known = set(re.findall(r"[\"{]([a-z][\w.-]*)[\"}:]", SOURCE))
    keys = [key for key, usage in USAGE.items() if not (usage["resumable"] or key.startswith(LISTED))]
    assert [key for key in keys if key not in known] == []
    assert (set(phrases.STRATEGIES), set(phrases.SCHEMES)) == (set(STRATEGIES), set(SCHEMES))


def test_the_bibliography_holds_just_what_can_be_cited():
    keys = {key for keys in paragraph.CITATION.findall(SOURCE) for key in keys.split(",")} - {"key"}
    entries = Path(paragraph.__file__).with_name("references.bib").read_text(encoding="ascii")
    assert cited(paragraph.Paragraph([paragraph.Citation(list(keys))])) == keys
    assert entries.count("@") == len(keys)


def test_the_defaults_are_the_papers(make_run):
    setup = setup_of(make_run())
    for fact in ("20 devices", "altitude of 50 m", "50 m/s", "−60 dB at 1 m", "−90 dBm", "0.32 W", "158 m"):
        assert fact in setup.text
    assert "after 3 rounds" in setup.text
    assert not re.search(r"For |With |other settings|[{}]", setup.text)
    assert r"\cite{zhong2022uav}" in setup.tex
    assert cited(setup) == {"beutel2020flower", "zhong2022uav", "zeng2019energy"}


def test_an_array_is_not_taken_for_a_line(make_run):
    text = setup_of(make_run({"radio.antennas": 16})).text
    assert "16 antennas, half a wavelength apart, in a rectangle" in text


def test_an_ideal_link_has_no_radio(make_run):
    setup = setup_of(make_run({"strategy": "fedprox", "radio.gain-db": -70}, is_ideal=True))
    assert "FedProx [li2020federated] runs over an error-free link, with μ = 0.01" in setup.text
    assert not re.search("UAV|dB|−70|slot", setup.text)
    assert cited(setup) == {"beutel2020flower", "li2020federated"}


def test_what_differs_between_strategies_is_said_of_each(study):
    stored = study(
        ("a", {}, {"train.lr": 0.1, "scheme.name": "sign-vote", "radio.symbol-rate-hz": 5e5}),
        ("b", {}, {"strategy": "static-cotaf"}),
        ("ideal", {}, {"strategy": "error-free"}),
    )
    setup = setup_of(stored)
    rates = re.findall(r"For ([\w ]+), in each round.*?rate of ([\d.]+)\. ", setup.text)
    assert rates == [("a", "0.1"), ("b and ideal", "0.05")]
    assert "For a, the other settings are radio.symbol-rate-hz = 500,000." in setup.text
    assert "For a and b, the updates are aggregated by over-the-air computation" in setup.text
    assert {"zhu2021one", "sery2021over"} <= cited(setup)


def test_a_sweep_gives_its_values_and_where_a_sentence_holds(study):
    points = [
        {"radio.gain-db": db, "radio.fading": kind} for db in (-60, -80) for kind in ("none", "rayleigh")
    ]
    text = setup_of(study(*[(label, point, {}) for label in "ab" for point in points])).text
    assert ". The uplink has free-space path loss with a gain of −60 or −80 dB" in text
    assert "With radio.fading = none, the uplink has no small-scale fading." in text
    assert "With radio.fading = rayleigh, the uplink has Rayleigh fading." in text
    assert "sweeps radio.gain-db over −60 and −80; radio.fading over none and rayleigh." in text


def test_a_value_that_depends_on_strategy_and_point_names_both(study):
    weights = {("a", -60): 10, ("a", -80): 100, ("b", -60): 100, ("b", -80): 100}
    runs = [(name, {"radio.gain-db": db}, {"planner.bias-weight": w}) for (name, db), w in weights.items()]
    found = re.findall(r"\. (For [^']*), the planner's weight.*? is (\d+)", setup_of(study(*runs)).text)
    assert [(scope.rpartition(". ")[2], weight) for scope, weight in found] == [
        ("For a with radio.gain-db = −60", "10"),
        ("For a with radio.gain-db = −80, and for b", "100"),
    ]


def test_only_finished_trials_and_their_common_rounds_count(make_study):
    runs = [("a", 0, {}, {}), ("a", 1, {}, {"accuracy": [0.1, 0.2]}), ("a", 2, {}, {"status": "failed"})]
    text = setup_of(make_study([*runs, ("b", 0, {}, {"status": "pending"})])).text
    assert "For a, the model is assessed after 2 rounds." in text
    assert "For a, results are means over 2 trials, with the seeds 0 and 1," in text
    assert "For b, no run has finished." in text


def test_an_app_is_not_given_our_model_or_data(tmp_path):
    folder = RunFolder.create(tmp_path / "app", *load_settings({"strategy": "static"}), app="{seed}[@x]")
    setup = setup_of(folder)
    assert "a Flower app with the strategy {seed}[@x]." in setup.text
    assert not re.search("MNIST|SGD|IID", setup.text)
    assert r"\cite{x}" not in setup.tex


def test_an_apps_own_record_does_not_claim_our_seed_for_its_training(make_run):
    folder = make_run()
    storage.write_json(folder.path / "summary.json", folder.summary() | {"app": "FedAvg"})
    assert "with the seed 0 for the site and the channel." in setup_of(folder).text


UNHEEDED = {"server.optimiser": "momentum", "rounds": 1}


def test_a_flower_strategy_is_not_given_settings_that_it_overrules(tmp_path):
    strategy = older.FedAvg(on_fit_config_fn=lambda number: {"lr": 0.001})
    settings = UNHEEDED | {"strategy": strategy, "train.lr": 0.25, "scheme.name": "top-k"}
    folder, warnings = train(tmp_path / "run", settings)
    text = setup_of(folder).text
    assert "at the learning rate that the strategy sends." in text
    assert re.search(r"the Flower strategy FedAvg .+ runs over an error-free link", text, re.IGNORECASE)
    assert r"\cite{mcmahan2017communication}" in setup_of(folder).tex
    assert not re.search(r"0\.25|scheme\.|server\.optimiser", text)
    assert any("in place of train.lr" in warning for warning in warnings)
    assert errors_of_schemes(Record.read(folder)) == []


def test_a_wrapped_strategys_scheme_is_described_as_a_runs_own_is(tmp_path):
    own = {"strategy": "static", "scheme.name": "random-k", "scheme.share": 0.125}
    folder, _ = train(tmp_path / "run", UNHEEDED | {"strategy": uavfl.over_the_air(older.FedAvg(), own)})
    text = setup_of(folder).text
    assert "at a learning rate of 0.05." in text
    assert "The other settings are scheme.share = 0.125." in text
    assert Record.read(folder).groups[0].drawn[0].scheme == "random-k"
    assert "server.optimiser" not in text
    assert "encoded signals" in errors_of_schemes(Record.read(folder))[0]


def test_the_citation_file_has_the_projects_version():
    root = Path(__file__).parents[2]
    version = tomllib.loads((root / "pyproject.toml").read_text("utf-8"))["project"]["version"]
    assert f"\nversion: {version}\n" in (root / "CITATION.cff").read_text("utf-8")
