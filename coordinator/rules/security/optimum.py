"""The secure dispatch of one interval. Importing this loads HiGHS."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from coordinator.rules.security.problem import Problem
from coordinator.rules.security.programme import new_solver
from coordinator.rules.security.relaxation import Relaxation
from coordinator.rules.security.rounding import in_whole_kw
from coordinator.rules.security.search import search
from coordinator.rules.standing import UNITY_PPM
from core_ext import Ints

_AT_LIMIT_KW = 0.02  # what the noise in a target comes to at the greatest coefficient


class Optimum(NamedTuple):
    target_kw: Ints
    # At or past the limit before the targets were rounded: by constraint, and by service.
    binding: NDArray[np.bool_]
    binding_reserves: NDArray[np.bool_]
    proven: bool


class Optimiser:
    """Keeps one solver, which is slow to make. Each problem starts on it afresh."""

    def __init__(self) -> None:
        self._highs = new_solver()

    def __call__(self, problem: Problem) -> Optimum:
        return _optimum(problem, Relaxation(problem, self._highs))


def _optimum(problem: Problem, relaxation: Relaxation) -> Optimum:
    answer, proven = search(relaxation)
    exact_kw, target_kw = answer.target_kw, in_whole_kw(relaxation, answer)
    # Rounding, or a search cut short, must not leave things worse than it found them.
    if problem.faults_kw(target_kw) > problem.merit_faults_kw:
        exact_kw, target_kw = problem.merit_kw.astype(np.float64), problem.merit_kw
    value_kw = (problem.limits.coefficient_ppm * exact_kw).sum(axis=1) / UNITY_PPM
    cover = problem.cover(exact_kw)
    return Optimum(
        target_kw,
        value_kw >= problem.limits.limit_kw - _AT_LIMIT_KW,
        (cover.lack_kw() >= -_AT_LIMIT_KW) & (cover.required_ppm > 0),
        proven,
    )
