"""Every planner against the errors that independent prototypes reached on recorded rounds."""

import numpy as np
import pytest

from tests.strategy.planners.support import REFERENCE, SEARCHES, case, case_plan, score_db


def errors_db(strategy):
    return np.array([score_db(strategy, case(name), case_plan(strategy, name)) for name in REFERENCE])


def excess_db(strategy, column):
    return errors_db(strategy) - [row[column] for row in REFERENCE.values()]


@pytest.mark.parametrize("strategy", ["static", "static-repeat"])
def test_static_servers_reach_the_convex_optimum(strategy):
    assert np.abs(excess_db(strategy, strategy)).max() < 0.02


@pytest.mark.parametrize("column", ["circle", "tour"])
def test_simple_flights_are_as_strong_as_the_reference(column):
    assert excess_db(f"uav-{column}", column).max() < 0.5


def test_algorithm_1_is_as_strong_as_the_reference():
    assert excess_db("uav-sca", "sca-from-tour").mean() < 1


@pytest.mark.parametrize("column", ["direct", "joint"])
def test_searches_match_the_reference_everywhere_and_beat_it_on_average(column):
    excess = excess_db(f"uav-{column}", column)
    assert excess.mean() < 0
    assert excess.max() < 0.3


@pytest.mark.parametrize("strategy", SEARCHES)
def test_searches_beat_the_tour(strategy):
    assert (errors_db(strategy) < errors_db("uav-tour")).all()


@pytest.mark.parametrize("name", REFERENCE)
def test_the_relaxed_objective_never_rises(name):
    notes = case_plan("uav-sca", name).notes
    assert len(notes["relaxed_objective"]) == notes["iterations"] + 1 <= 61
    assert (np.diff(notes["relaxed_objective"]) <= 0).all()
