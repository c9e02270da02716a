"""A mast's place and height, and what any server that stands still knows."""

import numpy as np
import pytest

import uavfl
from tests.places import AT_ORIGIN, table
from tests.runs import numbers, train
from tests.strategy.planners.support import CASES_DIR

BY_PLACE = {"radio.terrain": "urban", "radio.blocking": "by-place", "flight.altitude-m": 25, "seed": 2}
LASTING = {"radio.fading": "rayleigh", "radio.fading-lasts": "round"}


@pytest.mark.parametrize(("name", "best_db"), [("iid-late", -31.28), ("village-skew", -37.46)])
def test_the_best_place_has_the_error_of_an_exhaustive_search(name, best_db):
    settings = {
        "strategy": "static-repeat",
        "mast.place": "best",
        "devices.file": CASES_DIR / name / "devices.csv",
    }
    assert uavfl.plan(None, settings, stats=CASES_DIR / name / "stats.json").nmse_db == pytest.approx(
        best_db, abs=0.02
    )


@pytest.mark.parametrize("strategy", ["static", "static-inversion", "static-cotaf", "static-digital"])
def test_the_best_place_beats_the_barycentre_of_a_lopsided_site(tmp_path, strategy):
    settings = {"strategy": strategy, "devices.file": table(tmp_path / "a.csv", "x,y 0,0 1,0 2,0 900,0")}
    settings |= {"radio.gain-db": -50, "flight.seconds": 4}
    centred, best = (uavfl.plan(None, settings | {"mast.place": place}) for place in ("barycentre", "best"))
    assert best.nmse_db < centred.nmse_db - 0.1


def test_a_given_place_and_height_give_the_closed_form(tmp_path):
    settings = {
        "strategy": "static",
        "devices.file": table(tmp_path / "a.csv", "x,y,height_m,power_w 0,0,5,2"),
    }
    result = uavfl.plan(None, settings | AT_ORIGIN | {"mast.x-m": 30, "mast.y-m": 0, "mast.height-m": 45})
    assert result.nmse_db == pytest.approx(-10 * np.log10(1 + 2 * 1e-6 / 50**2 / 0.5e-12))
    assert result.mean_power_w == pytest.approx(2 / 120)


def standing(place, flies):
    def planner(problem):
        path = np.tile(problem.start if flies else place, (5, 1)).astype(float)
        gains = problem.gains(path)
        return problem.plan(path, gains.min() / gains, flies=flies)

    return planner


@pytest.mark.parametrize("link", [BY_PLACE, LASTING], ids=["blocking", "fades"])
@pytest.mark.parametrize("flies", [False, True])
def test_any_server_that_stands_still_can_invert_its_own_links(tmp_path, link, flies):
    settings = {"strategy": standing((123, 45), flies), "flight.seconds": 4, "radio.noise-dbm": -150}
    folder, warnings = train(tmp_path / "run", settings | link | {"mast.height-m": 10, "rounds": 2})
    result = uavfl.plan(None, settings | link | {"mast.height-m": 10})
    assert result.flown_nmse_db == pytest.approx(result.nmse_db, abs=1e-3)
    assert result.flown_nmse_db < -40  # One link that is taken for its mean would leave about -15 dB.
    assert folder.plan(2).flies == flies
    assert not any("did not stand" in warning for warning in warnings)


def test_a_mast_of_your_own_at_the_start_plans_at_its_own_height(tmp_path):
    settings = AT_ORIGIN | {"mast.height-m": 10, "flight.seconds": 4, "radio.noise-dbm": -150, "rounds": 2}
    folder, _ = train(tmp_path / "run", settings | {"strategy": standing((0, 0), False)})
    ranges_m = np.hypot(np.linalg.norm(folder.site.positions, axis=1), 10)
    for number in (1, 2):
        assert folder.plan(number).amplitude[:, 0] == pytest.approx(ranges_m / ranges_m.max())


def test_a_planner_that_tries_places_for_their_true_links_is_pointed_out(tmp_path):
    def choosy(problem):
        return min((standing((x, 0), False)(problem) for x in (0, 300)), key=problem.objective_db)

    _, warnings = train(tmp_path / "run", BY_PLACE | {"strategy": choosy, "rounds": 1})
    assert any("did not stand" in warning for warning in warnings)


def test_the_best_place_is_chosen_once_and_outlasts_a_resume(tmp_path):
    settings = {"strategy": "static-repeat", "mast.place": "best", "flight.seconds": 4, "rounds": 3}
    whole, _ = train(tmp_path / "whole", settings)
    train(tmp_path / "cut", settings, stop_after=1)
    assert numbers(train(tmp_path / "cut", settings)[0]) == numbers(whole)
    assert (whole.plan(1).path == whole.plan(3).path).all()
    assert (whole.plan(1).path[0] != whole.site.centre).all()
