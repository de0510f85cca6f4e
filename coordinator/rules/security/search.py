"""Branch and bound over the whole-number choices: who runs, and on which stretch of its range.

HiGHS's own search ranks answers by one number, within a tolerance. This one ranks them by every
priority in turn, ties included, so its answer does not depend on the path that it took.
"""

import heapq
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from coordinator.rules.security.problem import Box
from coordinator.rules.security.relaxation import NOISE_KW, Answer, Relaxation

MOST_BRANCHES = 1000


class Split(NamedTuple):
    """The facility's target is to be at most one figure, or at least the other."""

    facility: int
    at_most_kw: int
    at_least_kw: int

    def boxes(self, box: Box, twins: Sequence[int] = ()) -> list[Box]:
        """A ceiling holds for its later twins too, and a floor for its earlier ones."""
        line = list(twins or [self.facility])
        place = line.index(self.facility)
        low_kw, high_kw = box.low_kw.copy(), box.high_kw.copy()
        np.minimum.at(high_kw, line[place:], self.at_most_kw)
        np.maximum.at(low_kw, line[: place + 1], self.at_least_kw)
        halves = Box(box.low_kw, high_kw), Box(low_kw, box.high_kw)
        return [half for half in halves if (half.low_kw <= half.high_kw).all()]


def search(relaxation: Relaxation) -> tuple[Answer, bool]:
    """The best answer that takes no liberty, and whether it is proven to be the best.

    Past the limit on branches it follows the better half of each to the end.
    """
    waiting = [relaxation.best_in(relaxation.problem.box)]
    branches, sound = 0, waiting[0].sound
    while True:
        answer = heapq.heappop(waiting)
        if split := liberty(relaxation, answer):
            branches += 1
            if branches > MOST_BRANCHES:
                waiting.clear()
            boxes = split.boxes(answer.box, relaxation.problem.twins(split.facility))
            # Breaking ties takes many solves, so it waits until an answer might be the best.
            found = [relaxation.best_in(box, break_ties=False) for box in boxes]
        elif answer.ties_broken:
            return answer, sound and branches <= MOST_BRANCHES
        else:
            found = [relaxation.best_in(answer.box)]
        for each in found:
            sound &= each.sound
            heapq.heappush(waiting, each)


def liberty(relaxation: Relaxation, answer: Answer) -> Split | None:
    """A split that rules the answer out, if no real dispatch could do as it does."""
    problem, target_kw = relaxation.problem, answer.target_kw
    below_kw, above_kw = problem.nearest_allowed(target_kw)
    depth_kw = np.minimum(target_kw - below_kw, above_kw - target_kw)
    if depth_kw.any():
        f = int(depth_kw.argmax())
        return Split(f, int(below_kw[f]), int(above_kw[f]))
    if problem.reserves is None:
        return None
    if np.maximum(0, problem.cover(target_kw).lack_kw()).sum() <= answer.rank[2] + NOISE_KW:
        return None
    return _blend_split(relaxation, answer)


def _blend_split(relaxation: Relaxation, answer: Answer) -> Split | None:
    """At a corner of the facility whose blend most overstates what it does for the reserves."""
    assert relaxation.problem.reserves
    providers = relaxation.problem.reserves.providers
    facility, corner_kw = relaxation.corner_facility, relaxation.corner_kw
    starts = np.flatnonzero(np.diff(facility, prepend=-1))
    at_corners = np.stack(providers.take(facility).shares(corner_kw))
    totals = np.maximum(np.add.reduceat(answer.weights, starts), NOISE_KW)
    blended = np.add.reduceat(at_corners * answer.weights, starts, axis=1) / totals
    gain_kw = blended - np.stack(providers.shares(answer.target_kw))
    gain_kw[4:] *= -1  # the less of these the better
    gain_kw = np.maximum(gain_kw, 0).sum(axis=0)
    inside = (answer.box.low_kw[facility] < corner_kw) & (corner_kw < answer.box.high_kw[facility])
    choices = np.flatnonzero(inside & (gain_kw[facility] > 0))
    if not len(choices):
        return None
    distance_kw = np.abs(corner_kw - answer.target_kw[facility])
    best = choices[np.lexsort([distance_kw[choices], -gain_kw[facility[choices]]])[0]]
    f, at_kw = int(facility[best]), int(corner_kw[best])
    return Split(f, at_kw, at_kw)
