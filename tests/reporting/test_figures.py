"""What the figures hold."""

import math
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.collections import EllipseCollection

from uavfl.core import storage
from uavfl.presets import PRESETS
from uavfl.reporting.maps import plot_plan
from uavfl.reporting.styles import styles_of
from uavfl.server.config.loading import load_settings
from uavfl.server.store.folder import COLUMNS
from uavfl.strategy.catalogue import STRATEGIES


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def points(axes, index=0):
    return axes.lines[index].get_xydata().tolist()


def test_strategies_differ_without_colour_and_keep_their_look():
    styles = styles_of([*STRATEGIES, *(f"own-{index}" for index in range(12))])
    assert len({style._replace(colour="") for style in styles.values()}) == len(styles)
    for name in STRATEGIES:
        assert styles_of(["own", name])[name] == styles[name]


def test_the_band_is_the_interval_of_the_finished_trials(make_study, draw):
    runs = [("a", trial, {}, {"accuracy": [0.1, x]}) for trial, x in enumerate((0.50, 0.52))]
    stopped = ("a", 2, {}, {"accuracy": [0.9], "status": "interrupted"})
    (axes,) = draw(make_study([*runs, stopped]))["accuracy"].axes
    assert points(axes) == [[1, 10], [2, 51]]
    assert axes.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(51 + 12.706, abs=1e-3)


def test_one_trial_has_no_band_and_an_unfinished_one_says_so(make_study, draw):
    figure = draw(make_study([("a", 0, {}, {}), ("b", 0, {}, {"status": "running"})]))["accuracy"]
    assert not figure.axes[0].collections
    assert legend(figure) == ["a", "b (unfinished)"]


def test_empty_cells_and_exact_rounds_are_left_out(make_run, draw):
    run = make_run(accuracy=[None, 0.5, None, 0.75], nmse_db=[-10, None, -math.inf, -20])
    figures = draw(run)
    assert points(figures["accuracy"].axes[0]) == [[2, 50], [4, 75]]
    assert points(figures["error"].axes[0]) == [[1, -10], [4, -20]]
    assert legend(figures["error"]) == ["measured", "predicted"]


def test_an_ideal_link_has_no_flight_error_or_energy(make_run, draw):
    assert set(draw(make_run(is_ideal=True))) == {"accuracy", "loss"}


def test_costs_add_up_and_the_budget_is_marked(make_study, draw):
    columns = {"uav_energy_j": [900, None, 1900], "device_energy_j": [100, None, 100]}
    figures = draw(make_study([("a", 0, {"flight.energy-budget-j": 1500}, columns)]))
    assert points(figures["accuracy-energy"].axes[0]) == [[1, 20], [1, 50], [3, 80]]
    assert points(figures["accuracy-airtime"].axes[0]) == [[120, 20], [240, 50], [360, 80]]
    assert figures["uav-energy"].axes[0].lines[-1].get_ydata() == [1.5, 1.5]


def test_a_long_numeric_sweep_is_sorted_and_only_its_curves_are_sampled(make_study, draw):
    runs = [("a", 0, {"radio.gain-db": -db}, {"accuracy": [db / 64], "is_ideal": True}) for db in range(13)]
    figures = draw(make_study(runs))
    assert points(figures["sweep"].axes[0]) == [[-db, 100 * db / 64] for db in range(12, -1, -1)]
    titles = [axes.get_title("left") for axes in figures["accuracy"].axes]
    assert titles == [f"radio.gain-db = {db}" for db in (0, -4, -8, -12)]


def test_a_grid_with_a_textual_key_has_a_panel_for_each_value_of_the_other(make_study, draw):
    terrains = ["urban", "suburban", "high-rise"]
    runs = [
        (
            "a",
            0,
            {"train.steps": steps, "radio.terrain": terrain},
            {"accuracy": [steps / 4], "is_ideal": True},
        )
        for steps in (1, 2)
        for terrain in terrains
    ]
    top, bottom = draw(make_study(runs))["sweep"].axes
    assert [label.get_text() for label in bottom.get_xticklabels()] == terrains
    assert (top.get_title("left"), points(top)) == ("train.steps = 1", [[0, 25], [1, 25], [2, 25]])
    assert (bottom.get_title("left"), points(bottom)) == ("train.steps = 2", [[0, 50], [1, 50], [2, 50]])


def test_the_papers_short_flight_is_in_its_map_and_nowhere_else(make_study, draw):
    runs = [
        (name, 0, {"data.split": split, "flight.seconds": 120}, {"accuracy": [final]})
        for split, final in (("iid", 0.75), ("classes", 0.5))
        for name in ("uav-circle", "uav-sca")
    ]
    runs.insert(2, ("uav-sca", 0, {"data.split": "iid", "flight.seconds": 80}, {"accuracy": [0.1]}))
    figures = draw(make_study(runs, "paper"))
    assert legend(figures["paper-paths"])[:3] == ["uav-circle, 120 s", "uav-sca, 120 s", "uav-sca, 80 s"]
    for name, final in (("paper-iid", 75), ("paper-noniid", 50)):
        assert [line.get_ydata().tolist() for line in figures[name].axes[0].lines] == [[final], [final]]
    assert "sweep" not in figures


def test_the_longest_run_is_thinned_but_keeps_its_ends(make_run, draw):
    run = make_run({"rounds": 100_000}, is_ideal=True)
    rows = ({"round": n, "accuracy": n / 100_000, "devices": 20} for n in range(1, 100_001))
    storage.write_rows(run.path / "metrics.csv", COLUMNS, rows)
    line = points(draw(run)["accuracy"].axes[0])
    assert len(line) <= 1000
    assert (line[0][0], line[-1]) == (1, [100_000, 100])


@pytest.mark.parametrize("count", [1, 1000])
def test_a_map_far_from_the_origin_holds_every_device_at_one_scale(make_run, draw, count):
    settings, offset_m = {"devices.count": count}, np.array([500_000, 5_400_000])
    _, site = load_settings(settings)
    site = replace(site, positions=site.positions + offset_m, start=site.start + offset_m)
    axes = draw(make_run(settings, site=site, accuracy=[0.5]))["flight"].axes[0]
    assert axes.viewLim.count_contains(site.positions) == count
    assert axes.viewLim.width < 5000
    assert axes.bbox.width / axes.viewLim.width == pytest.approx(axes.bbox.height / axes.viewLim.height)


@pytest.mark.parametrize(("coverage_m", "is_drawn"), [(158, True), (10, False)])
def test_coverage_is_drawn_only_if_the_plan_keeps_to_it(make_run, draw, coverage_m, is_drawn):
    axes = draw(make_run({"radio.coverage-m": coverage_m}))["flight"].axes[0]
    assert any(isinstance(artist, EllipseCollection) for artist in axes.collections) == is_drawn


def test_names_stay_text_in_the_legend(hostile_study, hostile_names, draw):
    assert legend(draw(hostile_study)["accuracy"])[:4] == hostile_names[:4]


@pytest.mark.parametrize(
    ("name", "signature", "slots"),
    [("a.PNG", b"\x89PNG", 24), ("a.pdf", b"%PDF", 1), ("a.svg", b"<?xml", 2), ("a.jpg", b"\xff\xd8", 1)],
)
@pytest.mark.filterwarnings("error")
def test_a_plan_is_saved_in_the_format_of_its_extension(tmp_path, make_plan, name, signature, slots):
    settings, site = load_settings({})
    plan = make_plan(site, slots, radius_m=100 * (slots - 1))
    file = tmp_path / "new folder" / name
    plot_plan(file, replace(plan, zeta=plan.zeta * (slots > 2)), site, settings, -math.inf)
    assert file.read_bytes().startswith(signature)


def test_a_flight_over_a_city_shows_its_buildings_their_credit_and_who_is_in_sight(make_run, draw):
    figure = draw(make_run(PRESETS["city"] | {"flight.altitude-m": 200, "flight.seconds": 25}))["flight"]
    (buildings,), (sight,) = figure.axes[0].images, figure.axes[1].images
    assert np.diff(buildings.get_extent())[[0, 2]] == pytest.approx(880, abs=4)
    assert sight.get_array().shape == (20, 24)
    assert 0 < sight.get_array().mean() < 1
    assert any("OpenStreetMap" in label for label in legend(figure))
