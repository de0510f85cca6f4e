"""The dispatch problem as a linear programme, in kW that need not be whole.

It lets a facility run below its minimum generation, and hold the reserves of a blend of targets.
`search` takes those liberties away.
"""

from dataclasses import dataclass

import numpy as np

from coordinator.rules.security.problem import Box, Problem
from coordinator.rules.security.programme import Builder, Floats, Objective, Programme, Solver
from coordinator.rules.security.reserves import Reserves
from coordinator.rules.standing import UNITY_PPM
from core_ext import Ints

NOISE_KW = 1e-5  # a smaller difference is the arithmetic's


@dataclass(frozen=True)
class Answer:
    """The best within a box. The lesser of two answers is the better."""

    box: Box
    target_kw: Floats
    weights: Floats  # of the corners
    # Violation, shortfall or surplus, reserve shortfall, contracted kW (negated), cost, and each
    # part's kW (negated).
    rank: Floats
    noise: Floats  # in each of those
    ties_broken: bool  # if not, it is ranked as the best of its ties could be
    sound: bool  # False if HiGHS gave up on a priority

    def __lt__(self, other: "Answer") -> bool:
        differing = np.flatnonzero(np.abs(self.rank - other.rank) > self.noise)
        return bool(len(differing) and self.rank[differing[0]] < other.rank[differing[0]])


class Relaxation:
    def __init__(self, problem: Problem, highs: Solver) -> None:
        self.problem, parts, lp = problem, problem.parts, Builder()
        count = len(problem.lo_kw)
        self._targets = lp.add_columns(count, *problem.box)
        self._parts = lp.add_columns(len(parts.facility), 0, parts.width_kw)
        sums = lp.add_rows(count, problem.lo_kw, problem.lo_kw)
        lp.put(sums, self._targets, 1)
        lp.put(sums[parts.facility], self._parts, -1)

        violations = lp.add_columns(len(problem.limits.limit_kw))
        self._limits = lp.add_rows(len(violations), -np.inf, problem.limits.limit_kw)
        row, facility = np.nonzero(problem.limits.coefficient_ppm)
        coefficients = problem.limits.coefficient_ppm[row, facility] / UNITY_PPM
        lp.put(self._limits[row], self._targets[facility], coefficients)
        lp.put(self._limits, violations, -1)

        imbalance, balance = lp.add_columns(2), lp.add_rows(1, problem.rdq_kw, problem.rdq_kw)
        lp.put(balance, self._targets, 1)
        lp.put(balance, imbalance, [1, -1])

        self.corner_facility = self.corner_kw = self._weights = np.zeros(0, np.int64)
        self._faults = [violations, imbalance, self._weights]
        if problem.reserves:
            self._faults[2] = self._add_reserves(lp, problem.reserves)
        self._aims: list[Objective] = [(self._parts, parts.price_cents)]
        if parts.contracted.any():
            self._aims.insert(0, (self._parts, -parts.contracted))
        self._merit_parts_kw = parts.taken_kw(problem.merit_kw)
        self._noise = np.full(5 + len(self._parts), NOISE_KW)
        self._noise[4] = 1e-7 * np.abs(parts.price_cents).max(initial=1)
        self._programme = Programme(lp, highs)
        self._programme.start_with(self._targets, sums)

    def _add_reserves(self, lp: Builder, reserves: Reserves) -> Ints:
        """A facility's target and shares are one blend of those at its corners.

        The weights add up to its range, not to 1, so that they are in kW like all the rest.
        Returns the columns of the shortfalls.
        """
        facility, corner_kw = self.corner_facility, self.corner_kw = _corners(
            self.problem, reserves
        )
        low_kw, high_kw = self.problem.box
        count, range_kw = len(low_kw), np.maximum(1, high_kw - low_kw)
        weights = self._weights = lp.add_columns(len(facility))
        lp.put(lp.add_rows(count, range_kw, range_kw)[facility], weights, 1)
        blends = lp.add_rows(count, low_kw, low_kw)
        lp.put(blends, self._targets, 1)
        lp.put(blends[facility], weights, (low_kw[facility] - corner_kw) / range_kw[facility])

        shares = reserves.providers.take(facility).shares(corner_kw)
        shortfalls = lp.add_columns(4)
        others = lp.add_rows(3, -np.inf, -self.problem.fixed_reserves_kw)
        lp.put(others[:, None], weights, -np.stack(shares[1:4]) / range_kw[facility])
        lp.put(others, shortfalls[1:], -1)
        if reserves.declared[0]:
            worst, each = lp.add_columns(1), lp.add_rows(count, -np.inf, 0)
            exposure_kw = shares.unit_kw * reserves.spinning_ppm / UNITY_PPM
            lp.put(each[facility], weights, exposure_kw / range_kw[facility])
            lp.put(each, worst, -1)
            spinning = lp.add_rows(1, -np.inf, 0)
            net_kw = shares.unreliable_kw - shares.spinning_kw
            lp.put(spinning, weights, net_kw / range_kw[facility])
            lp.put(spinning, [worst[0], shortfalls[0]], [1, -1])
        return shortfalls

    def best_in(self, box: Box, leeway_kw: float = 0, *, break_ties: bool = True) -> Answer:
        """`leeway_kw` is added to each constraint's limit."""
        programme, parts = self._programme, self.problem.parts
        bounds, row_bounds = programme.bounds.copy(), programme.row_bounds.copy()
        bounds[:, self._targets] = box
        if len(self._weights):
            bounds[1, self._weights[self._corners_outside(box)]] = 0
        row_bounds[1, self._limits] += leeway_kw
        sound = self._optimise(bounds, row_bounds)
        if sound and break_ties:
            sound = programme.fill_in_order(self._parts)
        values = programme.values
        target_kw = values[self._targets]
        whole_kw = np.rint(target_kw)
        target_kw = np.where(np.abs(target_kw - whole_kw) < NOISE_KW, whole_kw, target_kw)
        target_kw = np.minimum(np.maximum(target_kw, box.low_kw), box.high_kw)
        more_kw = parts.taken_kw(target_kw) - self._merit_parts_kw
        faults_kw = [values[columns].sum() for columns in self._faults]
        totals = [
            *faults_kw,
            -(more_kw * parts.contracted).sum(),
            (more_kw * parts.price_cents).sum(),
        ]
        rank = np.concatenate([totals, -more_kw if break_ties else -parts.width_kw], dtype=float)
        return Answer(box, target_kw, values[self._weights], rank, self._noise, break_ties, sound)

    def _optimise(self, bounds: Floats, row_bounds: Floats) -> bool:
        programme, faultless = self._programme, bounds.copy()
        # Most often there is an answer with no fault, and one solve finds it.
        faultless[1, np.concatenate(self._faults)] = 0
        programme.restart(faultless, row_bounds)
        aims = self._aims[1:]
        if not programme.minimise(self._aims[0]):
            programme.restart(bounds, row_bounds)
            aims = [*((columns, 1) for columns in self._faults if len(columns)), *self._aims]
        solved = [programme.minimise(aim) for aim in aims]
        return all(solved)

    def _corners_outside(self, box: Box) -> Ints:
        """Those that no target in the box lies next to."""
        facility, corner_kw = self.corner_facility, self.corner_kw
        same = facility[1:] == facility[:-1]
        below = same & (corner_kw[1:] <= box.low_kw[facility[1:]])
        above = same & (corner_kw[:-1] >= box.high_kw[facility[1:]])
        return np.concatenate([np.flatnonzero(below), np.flatnonzero(above) + 1])


def _corners(problem: Problem, reserves: Reserves) -> tuple[Ints, Ints]:
    """The facility and kW of each allowed target at which a share bends or jumps, in order."""
    low_kw, high_kw = problem.box
    stopped_kw = np.where(problem.merit_kw < problem.running_kw, problem.merit_kw, 0)
    corners_kw = np.vstack(
        [reserves.providers.corners_kw(), low_kw, high_kw, problem.running_kw, stopped_kw]
    )
    corners_kw = problem.nearest_allowed(np.clip(corners_kw, low_kw, high_kw))[0]
    corners_kw = np.sort(corners_kw.T)
    facility, place = np.nonzero(np.diff(corners_kw, prepend=-1))
    return facility, corners_kw[facility, place]
