"""One interval's dispatch problem, in whole kW."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from coordinator.rules.security.reserves import Amounts, Cover, Reserves
from coordinator.rules.security.sums import Limits
from core_ext import Ints, MeritOrder


class Parts(NamedTuple):
    """Stretches of the facilities' offers, in merit order."""

    facility: Ints
    bottom_kw: Ints
    width_kw: Ints
    price_cents: Ints
    contracted: Ints  # 1 if it goes ahead of the merit order

    @classmethod
    def within(cls, order: MeritOrder, row: int, lo_kw: Ints, hi_kw: Ints) -> Self:
        """A row's pairs, laid end to end for each facility and cut to its reach."""
        some = slice(order.first_pair[row], order.first_pair[row + 1])
        facility, quantity_kw = order.facility[some], order.quantity_kw[some]
        grouped = facility.argsort(kind="stable")
        owners, below_kw = facility[grouped], quantity_kw[grouped].cumsum() - quantity_kw[grouped]
        laid_kw = np.empty_like(below_kw)
        laid_kw[grouped] = below_kw - below_kw[owners.searchsorted(owners)]
        bottom_kw = np.maximum(laid_kw, lo_kw[facility])
        width_kw = np.minimum(laid_kw + quantity_kw, hi_kw[facility]) - bottom_kw
        pairs = cls(facility, bottom_kw, width_kw, order.price_cents[some], 0 * facility)
        return pairs.take(width_kw > 0)

    def take(self, some: Ints | NDArray[np.bool_]) -> Self:
        return type(self)(*(values[some] for values in self))

    def filled_kw(self, lo_kw: Ints, rdq_kw: int) -> Ints:
        """The targets by merit order alone."""
        left_kw = rdq_kw - lo_kw.sum() - self.width_kw.cumsum() + self.width_kw
        target_kw = lo_kw.copy()
        np.add.at(target_kw, self.facility, np.minimum(np.maximum(left_kw, 0), self.width_kw))
        return target_kw

    def with_contracts(self, contract_kw: Ints) -> Self:
        """A part that straddles its facility's contracted MW becomes two."""
        under_kw = np.clip(contract_kw[self.facility] - self.bottom_kw, 0, self.width_kw)
        widths_kw = np.stack([under_kw, self.width_kw - under_kw], axis=1)
        part, over = np.nonzero(widths_kw)
        return self.take(part)._replace(
            bottom_kw=self.bottom_kw[part] + over * under_kw[part],
            width_kw=widths_kw[part, over],
            contracted=1 - over,
        )

    def taken_kw(self, target_kw: Amounts) -> Amounts:
        above_kw = target_kw[..., self.facility] - self.bottom_kw
        return np.minimum(np.maximum(above_kw, 0), self.width_kw)


class Box(NamedTuple):
    """The least and the most that each facility may be given."""

    low_kw: Ints
    high_kw: Ints


@dataclass(frozen=True)
class Problem:
    rdq_kw: int
    merit_kw: Ints
    lo_kw: Ints  # the target itself, for a facility that may not move
    min_generation_kw: Ints
    parts: Parts  # within reach, of the facilities that may move
    limits: Limits
    reserves: Reserves | None  # None if they may move nobody

    @cached_property
    def running_kw(self) -> Ints:
        """The least that each runs at, but for its target in merit."""
        spins = self.reserves.providers.spinning_kw > 0 if self.reserves else 0
        return np.maximum(self.min_generation_kw, spins)

    @cached_property
    def box(self) -> Box:
        top_kw = self.lo_kw.copy()
        np.add.at(top_kw, self.parts.facility, self.parts.width_kw)
        below_kw, above_kw = self.nearest_allowed(np.array([self.lo_kw, top_kw]))
        return Box(above_kw[0], below_kw[1])

    def nearest_allowed(self, target_kw: Amounts) -> tuple[Amounts, Amounts]:
        """At or below each target, and at or above it. They differ only below `running_kw`."""
        merit_kw, running_kw = self.merit_kw, self.running_kw
        allowed = (target_kw <= 0) | (target_kw == merit_kw) | (target_kw >= running_kw)
        if allowed.all():
            return target_kw, target_kw
        below_kw = np.where(merit_kw < target_kw, merit_kw, 0)
        above_kw = np.where(merit_kw > target_kw, np.minimum(merit_kw, running_kw), running_kw)
        return np.where(allowed, target_kw, below_kw), np.where(allowed, target_kw, above_kw)

    def twins(self, facility: int) -> list[int]:
        """In merit order, those that differ from it only in their place there, and itself.

        Two of them could swap targets, so the best dispatch never gives the later one more.
        """
        parts, providers = self.parts, self.reserves.providers if self.reserves else ()
        traits = np.vstack(
            [self.merit_kw, self.lo_kw, self.running_kw, self.limits.coefficient_ppm, *providers]
        )
        alike = np.flatnonzero((traits[:, facility] == traits.T).all(axis=1)).tolist()
        ranks = {f: np.flatnonzero(parts.facility == f) for f in alike}
        offer = parts.take(ranks[facility])[1:]
        twins = [f for f in alike if np.array_equal(parts.take(ranks[f])[1:], offer)]
        twins.sort(key=lambda f: ranks[f].tolist())
        # At the price limits, classes may order two facilities differently from pair to pair.
        in_step = (np.diff([ranks[f] for f in twins], axis=0) > 0).all()
        return twins if in_step else [facility]

    @cached_property
    def fixed_reserves_kw(self) -> Ints:
        return self.reserves.fixed_kw(self.merit_kw) if self.reserves else np.zeros(3, np.int64)

    def cover(self, target_kw: Amounts) -> Cover:
        if self.reserves is None:
            nothing = np.zeros((*target_kw.shape[:-1], 4), np.int64)
            return Cover(nothing, nothing)
        return self.reserves.cover(target_kw, self.fixed_reserves_kw)

    def faults_kw(self, target_kw: Ints) -> tuple[int, int, int]:
        """Violation, shortfall or surplus, and reserve shortfall, as they would be reported."""
        return (
            int(np.maximum(0, self.limits.excess_kw(target_kw)).sum()),
            abs(self.rdq_kw - int(target_kw.sum())),
            int(self.cover(target_kw).shortfall_kw().sum()) if self.reserves else 0,
        )

    @cached_property
    def merit_faults_kw(self) -> tuple[int, int, int]:
        return self.faults_kw(self.merit_kw)
