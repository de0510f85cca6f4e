"""Dispatch by merit order, optimised again wherever that breaks a constraint or a reserve."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

import core_ext
from coordinator.case.ahead import Ahead
from coordinator.case.security import layouts
from coordinator.case.security.constraints import InForce
from coordinator.case.security.reserves import reserve_tables, reserves_of
from coordinator.case.span import Span
from coordinator.rules.security.causes import moves
from coordinator.rules.security.problem import Parts, Problem
from coordinator.rules.security.reserves import Reserves
from coordinator.rules.security.sums import Limits
from coordinator.rules.standing import ints
from coordinator.tables.table import Mask, Table
from core_ext import NONE, Dispatch, Ints, MeritOrder

if TYPE_CHECKING:
    from coordinator.rules.security.optimum import Optimiser

# Any instruction gives this much notice (Dispatch 6.5.5).
_USUAL_NOTICE_MINUTES = 5


def secure(span: Span, ahead: Ahead, planned_ms: int) -> tuple[Dispatch, list[Table]]:
    """The dispatch as decided at `planned_ms`, and the tables that account for it."""
    in_merit, reserves = ahead.in_merit(), reserves_of(span, ahead)
    if reserves is None and not len(span.case[layouts.CONSTRAINTS]):
        return in_merit, [Table.of(layouts.CONSTRAINT_RESULTS)]
    securing = _Securing(span, ahead, planned_ms, reserves, in_merit.target_kw)
    insecure, moved = securing.insecure(), False
    for row in range(len(span.intervals_ms)):
        # A target that has moved is the next interval's SOI, and so changes its merit order.
        if insecure[row] or (moved and ahead.stands_in(row).any()):
            securing.dispatch(row)
            moved = bool((securing.target_kw[row] != in_merit.target_kw[row]).any())
        else:
            moved = False
    target_kw = securing.target_kw
    shortfall_kw = ahead.rdq_kw - target_kw.sum(axis=1)
    return in_merit._replace(target_kw=target_kw, shortfall_kw=shortfall_kw), securing.tables()


class _Securing:
    """A span's targets, from those of the merit order to the secure ones."""

    def __init__(
        self, span: Span, ahead: Ahead, planned_ms: int, reserves: Reserves | None, merit_kw: Ints
    ) -> None:
        self._span, self._ahead, self._planned_ms = span, ahead, planned_ms
        self._reserves, self._constraints = reserves, InForce(span)
        self._merit_kw, self.target_kw = merit_kw.copy(), merit_kw.copy()
        self._binding = np.zeros(len(self._constraints), bool)
        self._binding_reserves = np.zeros((len(merit_kw), len(layouts.RESERVE_SERVICES)), bool)
        self._out_of_merit: list[tuple[Any, ...]] = []
        self._min_generation_kw = ints(f.min_generation_kw for f in span.registry.balancing)
        states = span.case.between(
            layouts.OPERATING_STATES, span.intervals_ms[0], span.intervals_ms[-1] + 1
        )
        emergency_ms = states["interval_ms"][states["state"] == layouts.STATES.index("emergency")]
        self._emergency = np.isin(span.intervals_ms, emergency_ms)

    def insecure(self) -> Mask:
        """By interval: whether the merit order breaks anything."""
        constraints, reserves, merit_kw = self._constraints, self._reserves, self._merit_kw
        broken = np.zeros(len(merit_kw), bool)
        broken[constraints.row[constraints.values_kw(merit_kw) > constraints.limit_kw]] = True
        if reserves:
            short_kw = reserves.cover(merit_kw, reserves.fixed_kw(merit_kw)).shortfall_kw()
            broken |= short_kw.any(axis=1) & ~self._emergency
        return broken

    def dispatch(self, row: int) -> None:
        """Those before it must be final."""
        problem = self._problem(row)
        self._merit_kw[row] = self.target_kw[row] = problem.merit_kw
        violation_kw, _, reserve_shortfall_kw = problem.merit_faults_kw
        if not violation_kw and not reserve_shortfall_kw:
            return
        best, some = self._optimise(problem), self._constraints.of_row(row)
        self.target_kw[row] = best.target_kw
        self._binding[some], self._binding_reserves[row] = best.binding, best.binding_reserves
        names = [self._constraints.names[label] for label in self._constraints.label[some]]
        binding = np.append(best.binding, best.binding_reserves)
        interval_ms, codes = self._span.intervals_ms[row], self._span.registry.balancing_codes
        for f, cause, name in moves(
            problem, best.target_kw, binding, [*names, *layouts.RESERVE_SERVICES]
        ):
            kw = problem.merit_kw[f], best.target_kw[f]
            why = layouts.CAUSES.index(cause), name, best.proven
            self._out_of_merit.append((interval_ms, codes[f], *kw, *why))

    def _problem(self, row: int) -> Problem:
        lo_kw, hi_kw = self._ahead.reach_kw(row, self.target_kw[row - 1])
        parts, rdq_kw = Parts.within(self._order, row, lo_kw, hi_kw), int(self._ahead.rdq_kw[row])
        merit_kw, in_time = parts.filled_kw(lo_kw, rdq_kw), self._in_time[row]
        some = self._constraints.of_row(row)
        limits = Limits(self._constraints.matrix_ppm(some), self._constraints.limit_kw[some])
        if self._contracts_kw[row].any():
            relieves = limits.coefficient_ppm[limits.excess_kw(merit_kw) > 0] < 0
            parts = parts.with_contracts(self._contracts_kw[row] * relieves.any(axis=0))
        return Problem(
            rdq_kw=rdq_kw,
            merit_kw=merit_kw,
            lo_kw=np.where(in_time, lo_kw, merit_kw),
            min_generation_kw=self._min_generation_kw,
            parts=parts.take(in_time[parts.facility]),
            limits=limits,
            reserves=self._reserves.at(row)
            if self._reserves and not self._emergency[row]
            else None,
        )

    @cached_property
    def _optimise(self) -> "Optimiser":
        from coordinator.rules.security.optimum import Optimiser

        return Optimiser()

    @cached_property
    def _order(self) -> MeritOrder:
        return core_ext.merit_order(self._ahead.book, self._ahead.non_scheduled_kw)

    @cached_property
    def _in_time(self) -> Mask:
        """Interval x facility: whether it has the notice that it needs to leave the merit order."""
        minutes = ints(f.min_response_minutes for f in self._span.registry.balancing)
        ready = self._planned_ms + minutes * 60_000 <= self._span.intervals_ms[:, None]
        return ready | (minutes <= _USUAL_NOTICE_MINUTES)

    @cached_property
    def _contracts_kw(self) -> Ints:
        span, codes = self._span, self._span.registry.balancing_codes
        rows = span.case.between(layouts.NETWORK_CONTRACTS, NONE, NONE + 1)
        standing_kw = dict(rows.rows("facility", "contract_kw"))
        own_kw = span.grid(layouts.NETWORK_CONTRACTS, "contract_kw", codes)
        return np.where(own_kw == NONE, ints(standing_kw.get(code, 0) for code in codes), own_kw)

    def tables(self) -> list[Table]:
        tables = [self._constraint_results()]
        if self._reserves:
            tables += reserve_tables(
                self._span, self._reserves, self._merit_kw, self.target_kw, self._binding_reserves
            )
        if self._out_of_merit:
            columns = zip(*self._out_of_merit, strict=True)
            fields = dict(zip(layouts.OUT_OF_MERIT.fields, columns, strict=True))
            tables.append(Table.of(layouts.OUT_OF_MERIT, **fields))
        return tables

    def _constraint_results(self) -> Table:
        constraints = self._constraints
        value_kw, limit_kw = constraints.values_kw(self.target_kw), constraints.limit_kw
        values = {
            "interval_ms": self._span.intervals_ms[constraints.row],
            "label": constraints.label,
            "value_kw": value_kw,
            "limit_kw": limit_kw,
            "violation_kw": np.maximum(0, value_kw - limit_kw),
            "binding": (self._binding | (value_kw >= limit_kw)).astype(np.int64),
        }
        names = {"label": constraints.names}
        return Table(layouts.CONSTRAINT_RESULTS, values, names, np.zeros_like(value_kw))
