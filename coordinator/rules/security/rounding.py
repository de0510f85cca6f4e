"""From the optimum to whole kW, by the same priorities and in exact integers."""

from collections.abc import Callable

import numpy as np

from coordinator.rules.security.problem import Box, Problem
from coordinator.rules.security.relaxation import NOISE_KW, Answer, Relaxation
from coordinator.rules.security.search import Split, liberty
from coordinator.rules.security.sums import Sums
from coordinator.rules.standing import UNITY_PPM
from core_ext import Ints

# How many whole kW are tried around each fraction, and for how many fractions at most.
_TRIALS = ((2, 12), (3, 9))
_MOST_BRANCHES = 200
_NEAR_KW = 2
_LEEWAY_KW = 0.4999  # an excess that rounds to nothing


def in_whole_kw(relaxation: Relaxation, optimum: Answer) -> Ints:
    """Each target rounded up or down or, if all those ways add a fault, moved a little further."""
    problem, unavoidable_kw = relaxation.problem, np.ceil(optimum.rank[:3] - NOISE_KW)
    found = []
    for ways, most in _TRIALS:
        found.append(_best(problem, _around(problem, optimum, ways, most)))
        if (problem.faults_kw(found[-1]) <= unavoidable_kw).all():
            return found[-1]
    return _best(problem, np.array(found + _nearby(relaxation, optimum, unavoidable_kw)))


def _around(problem: Problem, optimum: Answer, ways: int, most: int) -> Ints:
    """Candidate x facility. Of too many fractions, those nearest to whole are simply rounded."""
    target_kw = optimum.target_kw
    nearest_kw = np.floor(target_kw + 0.5 + NOISE_KW).astype(np.int64)
    doubt_kw = np.abs(target_kw - nearest_kw)
    doubtful = np.argsort(-doubt_kw.round(5), kind="stable")[
        : min(most, np.count_nonzero(doubt_kw))
    ]
    candidates = nearest_kw[None].repeat(ways ** len(doubtful), axis=0)
    steps_kw = np.indices([ways] * len(doubtful)).reshape(len(doubtful), len(candidates)).T
    if ways == 2:  # both ways are allowed, since every edge of what is allowed is a whole kW
        candidates[:, doubtful] = target_kw[doubtful].astype(np.int64) + steps_kw
        return candidates
    candidates[:, doubtful] += steps_kw - ways // 2
    inside = (problem.box.low_kw <= candidates) & (candidates <= problem.box.high_kw)
    return candidates[(inside & np.equal(*problem.nearest_allowed(candidates))).all(axis=1)]


def _best(problem: Problem, candidates: Ints) -> Ints:
    """Of candidates that are a few kW apart, so that no sum of their differences overflows."""
    first, parts = candidates[0], problem.parts
    if len(candidates) == 1:
        return candidates.ravel()
    moving = np.flatnonzero((candidates != first).any(axis=0))
    base = problem.limits.sums(first)

    def excess(kw: Ints) -> Sums:
        more_ppm = (kw[:, moving] - first[moving]) @ problem.limits.coefficient_ppm[:, moving].T
        return Sums(base.whole_kw, base.rest_ppm + more_ppm)

    def hidden_excess_ppm(kw: Ints) -> Ints:
        """What is too small to be reported is still better avoided."""
        floor_kw, rest_ppm = excess(kw).carried()
        return np.where(floor_kw == problem.limits.limit_kw, rest_ppm, 0)

    def hidden_lack_ppm(kw: Ints) -> Ints:
        cover = problem.cover(kw)
        lack_ppm: Ints = cover.required_ppm - cover.held_kw * UNITY_PPM
        return lack_ppm.clip(0, UNITY_PPM)

    def more_kw(kw: Ints) -> Ints:
        return parts.taken_kw(kw) - parts.taken_kw(first)

    # Each gives terms for every candidate, and the least sum wins.
    priorities: list[Callable[[Ints], Ints]] = [
        lambda kw: np.maximum(0, excess(kw).rounded_kw() - problem.limits.limit_kw),
        lambda kw: np.abs(problem.rdq_kw - kw.sum(axis=1, keepdims=True)),
        *[lambda kw: problem.cover(kw).shortfall_kw()] * bool(problem.reserves),
        hidden_excess_ppm,
        *[hidden_lack_ppm] * bool(problem.reserves),
        *[lambda kw: -more_kw(kw) * parts.contracted] * bool(parts.contracted.any()),
        lambda kw: more_kw(kw) * parts.price_cents,
    ]
    for priority in priorities:
        if len(candidates) == 1:
            return candidates.ravel()
        scores = priority(candidates).sum(axis=1)
        candidates = candidates[scores == scores.min()]
    best: Ints = max(candidates, key=lambda kw: parts.taken_kw(kw).tolist())
    return best


def _nearby(relaxation: Relaxation, optimum: Answer, unavoidable_kw: Ints) -> list[Ints]:
    """The first whole answer near the optimum that adds no fault, searching depth first."""
    problem = relaxation.problem
    low_kw = np.maximum(np.floor(optimum.target_kw).astype(np.int64) - _NEAR_KW, problem.box.low_kw)
    high_kw = np.minimum(
        np.ceil(optimum.target_kw).astype(np.int64) + _NEAR_KW, problem.box.high_kw
    )
    waiting = [relaxation.best_in(Box(low_kw, high_kw), _LEEWAY_KW)]
    for _ in range(_MOST_BRANCHES):
        waiting = [each for each in waiting if (each.rank[:3] <= unavoidable_kw + _LEEWAY_KW).all()]
        if not waiting:
            break
        answer = waiting.pop()
        split = liberty(relaxation, answer) or _fraction(answer)
        if split is None:
            return [answer.target_kw.astype(np.int64)]
        halves = (relaxation.best_in(box, _LEEWAY_KW) for box in split.boxes(answer.box))
        waiting += sorted(halves, reverse=True)
    return []


def _fraction(answer: Answer) -> Split | None:
    for f in np.flatnonzero(answer.target_kw % 1).tolist():
        return Split(f, int(answer.target_kw[f]), int(answer.target_kw[f]) + 1)
    return None
