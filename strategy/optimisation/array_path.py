"""The error along a path when the server has an array, so that the path can be moved for it.

At the best beams, the error's gradient in the path is the one with the beams held. So each step of the path
is followed by a few steps of the beams.
"""

import numpy as np

from uavfl.core.arrays import Matrix
from uavfl.strategy.optimisation.beams import best_beams
from uavfl.strategy.optimisation.clearance import cleared
from uavfl.strategy.optimisation.descent import Schedule, descend
from uavfl.strategy.optimisation.objective import Terms, to_path, to_track
from uavfl.strategy.optimisation.power_control import PowerControlObjective
from uavfl.strategy.problem import Problem

SCHEDULE = Schedule(30, stiffness=16, move=(0.6, 0.02))
BEAM_STEPS = 6
NUDGE_M = 1e-3  # For the gains' slopes, by finite differences.


class ArrayObjective(PowerControlObjective):
    """J of one track, with `beams` that follow it."""

    def __init__(self, problem: Problem, beams: Matrix) -> None:
        super().__init__(problem)
        self.beams = beams

    def descent_terms(self, tracks: Matrix, blur: float = 0) -> Terms:
        problem, path = self.problem, to_path(tracks[0], self.problem.start)
        known = problem.belief(path)
        self.beams = best_beams(known, self.log_error, self.beams, BEAM_STEPS)[0]
        gains = known.gains(self.beams) * np.ones(len(self.beams))
        log_error, slopes = self.log_error(gains)
        east, north = (
            (slopes * (problem.gains(path + nudge, self.beams) - gains)).sum(axis=0) / NUDGE_M
            for nudge in NUDGE_M * np.eye(2)
        )
        return Terms(np.exp([log_error]), (east + 1j * north)[None], np.zeros((1, len(east))))


def moved_path(problem: Problem, path: Matrix, beams: Matrix) -> tuple[Matrix, Matrix]:
    """Return a nearby path that suits the array better, within the flight's limits, and its beams."""
    objective = ArrayObjective(problem, beams)
    track = descend(objective, to_track(path, problem.start)[None], SCHEDULE)[0]
    return cleared(problem, to_path(track, problem.start)), objective.beams
