"""A small integer programme for HiGHS, solved with no gap."""

from collections.abc import Mapping
from math import gcd, inf
from typing import Any, NamedTuple

import highspy
import numpy as np

Terms = Mapping[int, float]  # a coefficient for each column

_BASE = 2**12
_OPTIONS = {
    "output_flag": False,
    "mip_feasibility_tolerance": 1e-8,
    "mip_rel_gap": 0.0,
    "mip_abs_gap": 0.0,
}
_SETTLED = (highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kInfeasible)


class Answer(NamedTuple):
    values: list[int] | None  # the best found, rounded
    proven: bool  # to be the best, or that there is none
    bound: float  # no answer costs less


class Model:
    def __init__(self, **options: Any) -> None:
        self._highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        for name, value in (_OPTIONS | options).items():
            self._highs.setOptionValue(name, value)

    def column(self, low: float = 0, high: float = 1) -> int:
        column = int(self._highs.getNumCol())
        self._highs.addVar(low, high)
        self._highs.changeColIntegrality(column, highspy.HighsVarType.kInteger)
        return column

    def row(self, terms: Terms, low: float = -inf, high: float = inf) -> None:
        columns, values = np.array(list(terms), np.int32), np.array(list(terms.values()), float)
        self._highs.addRow(low, high, len(terms), columns, values)

    def exact_row(self, terms: Mapping[int, int], high: int) -> None:
        """A sum of large integers over columns of 0 or 1, as a row for each digit."""
        step = gcd(*terms.values()) or 1
        terms, high = {n: each // step for n, each in terms.items()}, high // step
        carried: dict[int, int] = {}
        while any(abs(each) > _BASE for each in terms.values()):
            carry = self.column(0, len(terms) + 1)
            digits = {n: each % _BASE for n, each in terms.items()}
            self.row({**digits, **carried, carry: -_BASE}, high=high % _BASE)
            terms, high = {n: each // _BASE for n, each in terms.items()}, high // _BASE
            carried = {carry: 1}
        self.row({**terms, **carried}, high=high)

    def minimise(self, costs: Terms) -> Answer:
        highs, count = self._highs, self._highs.getNumCol()
        columns = np.arange(count, dtype=np.int32)
        highs.changeColsCost(
            count, columns, np.array([costs.get(n, 0) for n in range(count)], float)
        )
        highs.clearSolver()
        highs.run()
        info = highs.getInfo()
        found = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
        values = [round(value) for value in highs.getSolution().col_value] if found else None
        return Answer(values, highs.getModelStatus() in _SETTLED, info.mip_dual_bound)
