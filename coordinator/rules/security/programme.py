"""A linear programme with objectives in strict order of priority. Only this module knows HiGHS."""

from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike, NDArray

from core_ext import Ints

Floats = NDArray[np.float64]
Solver = Any  # highspy.Highs
Objective = tuple[Ints, ArrayLike]  # columns, and their costs

_SETTLED = (highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kInfeasible)
_OPTIONS: dict[str, Any] = {
    "output_flag": False,
    "solver": "simplex",
    "presolve": "off",  # on a model this small it takes longer than the solve
    "simplex_dual_edge_weight_strategy": 1,  # Devex, for the same reason
    "primal_feasibility_tolerance": 1e-7,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
    "simplex_iteration_limit": 200_000,
}


class Builder:
    """Gathers a programme's columns, rows and coefficients."""

    def __init__(self) -> None:
        self.columns = self.rows = 0
        self.bounds: list[Floats] = []
        self.row_bounds: list[Floats] = []
        self.entries: list[Floats] = []

    def add_columns(self, count: int, low: ArrayLike = 0, high: ArrayLike = np.inf) -> Ints:
        self.bounds.append(_pair(count, low, high))
        self.columns += count
        return np.arange(self.columns - count, self.columns)

    def add_rows(self, count: int, low: ArrayLike, high: ArrayLike) -> Ints:
        """Each is an equation, or has no lower bound."""
        self.row_bounds.append(_pair(count, low, high))
        self.rows += count
        return np.arange(self.rows - count, self.rows)

    def put(self, rows: ArrayLike, columns: ArrayLike, values: ArrayLike) -> None:
        entries = np.empty((3, *np.broadcast(rows, columns, values).shape))
        entries[0], entries[1], entries[2] = rows, columns, values
        self.entries.append(entries.reshape(3, -1))


def _pair(count: int, low: ArrayLike, high: ArrayLike) -> Floats:
    bounds = np.empty((2, count))
    bounds[0], bounds[1] = low, high
    return bounds


def new_solver() -> Solver:
    highs = highspy.Highs()  # type: ignore[no-untyped-call]
    for name, value in _OPTIONS.items():
        highs.setOptionValue(name, value)
    return highs


class Programme:
    """Each objective is minimised over the answers that are best by those before it.

    Those answers are kept by fixing whatever has a reduced cost or a dual. Unlike a weighted sum
    or a bound on the objective, that lets no priority be traded for a later one.
    """

    def __init__(self, built: Builder, highs: Solver) -> None:
        """It takes the solver over, and leaves it nothing of any programme before."""
        self.bounds = np.concatenate(built.bounds, axis=1)
        self.row_bounds = np.concatenate(built.row_bounds, axis=1)
        self.values = np.zeros(built.columns)
        self._all = np.arange(built.columns, dtype=np.int32)
        self._now, self._rows_now = self.bounds.copy(), self.row_bounds.copy()
        self._rows_passed = self.row_bounds.copy()
        rows, columns, values = np.concatenate(built.entries, axis=1)
        order = np.flatnonzero(values)
        order = order[np.argsort(columns[order], kind="stable")]
        self._highs = highs
        self._highs.passModel(
            *(built.columns, built.rows, len(order)),
            *(int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize), 0.0),
            *(self.values, *self.bounds, *self.row_bounds),
            np.searchsorted(columns[order], self._all).astype(np.int32),
            rows[order].astype(np.int32),
            values[order],
            np.zeros(built.columns, np.int32),
        )

    def start_with(self, columns: Ints, rows: Ints) -> None:
        """Put each column in the basis in place of its row, which saves a pivot for each."""
        status, basis = highspy.HighsBasisStatus, highspy.HighsBasis()
        basic, lower = status.kBasic, status.kLower
        by_column, by_row = [lower] * len(self._all), [basic] * self.row_bounds.shape[1]
        for column, row in zip(columns.tolist(), rows.tolist(), strict=True):
            by_column[column], by_row[row] = basic, lower
        basis.col_status, basis.row_status, basis.alien = by_column, by_row, False
        self._highs.setBasis(basis)

    def restart(self, bounds: Floats, row_bounds: Floats) -> None:
        """Forget the objectives so far."""
        self._now, self._rows_now = bounds.copy(), row_bounds.copy()

    def minimise(self, objective: Objective) -> bool:
        """False, with nothing changed, if HiGHS finds no optimum."""
        costs = np.zeros(len(self._all))
        costs[objective[0]] = objective[1]
        if not self._run(costs):
            return False
        solution, (low, high) = self._highs.getSolution(), self._now
        self.values = np.fromiter(solution.col_value, float)
        noise = 2e-9 + 1e-12 * np.abs(costs).max()
        reduced = np.fromiter(solution.col_dual, float)
        np.copyto(high, low, where=(reduced > noise) & np.isfinite(low))
        np.copyto(low, high, where=(reduced < -noise) & np.isfinite(high))
        np.copyto(self._rows_now[0], self._rows_now[1], where=np.array(solution.row_dual) < -noise)
        return True

    def fill_in_order(self, columns: Ints) -> bool:
        """Make the first as great as it can be, then the second, and so on."""
        low, high = self._now
        if not self._has_other_answers():
            return True
        for column in columns[low[columns] < high[columns]].tolist():
            if self.values[column] >= high[column] - 1e-7:
                low[column] = high[column]
            elif low[column] < high[column] and not self.minimise((np.array([column]), -1)):
                return False
        return True

    def _has_other_answers(self) -> bool:
        """It has none if all that is outside the basis is fixed."""
        basic = self._highs.getBasicVariables()[1]
        free, free_rows = np.less(*self._now), np.less(*self._rows_now)
        free[basic[basic >= 0]] = free_rows[-1 - basic[basic < 0]] = False
        return bool(free.any() or free_rows.any())

    def _run(self, costs: Floats) -> bool:
        highs, count = self._highs, len(self._all)
        highs.changeColsCost(count, self._all, costs)
        highs.changeColsBounds(count, self._all, *self._now)
        for row in np.flatnonzero((self._rows_now != self._rows_passed).any(axis=0)).tolist():
            highs.changeRowBounds(row, *self._rows_now[:, row])
        self._rows_passed = self._rows_now.copy()
        highs.run()
        if highs.getModelStatus() not in _SETTLED:
            highs.clearSolver()  # a basis that has gone bad
            highs.run()
        return bool(highs.getModelStatus() == highspy.HighsModelStatus.kOptimal)
