"""What dispatch starts from in a span of intervals, and its answer by merit order alone."""

from typing import NamedTuple, Self

import numpy as np

import core_ext
from coordinator.case import layouts
from coordinator.case.span import Span
from coordinator.tables.table import Mask
from core_ext import MAX_KW, NONE, Book, Dispatch, Ints
from wem_proto.market_time import INTERVAL_MS

_MINUTES = INTERVAL_MS // 60_000


class Ahead(NamedTuple):
    """The arguments of `core_ext.dispatch`, and the facilities held out of the merit order."""

    book: Book
    non_scheduled_kw: Ints
    rdq_kw: Ints
    soi_kw: Ints
    follows: Ints
    held_kw: Ints  # interval x facility, or NONE

    @classmethod
    def of(cls, span: Span, soi_kw: Ints) -> Self:
        follows = (np.diff(span.intervals_ms, prepend=0) == INTERVAL_MS).astype(np.int64)
        held_kw = span.grid(layouts.HELD, "target_kw", span.registry.balancing_codes)
        soi_kw = soi_kw.copy()
        np.copyto(soi_kw[1:], held_kw[:-1], where=(soi_kw[1:] == NONE) & (follows[1:, None] == 1))
        forecast_kw = span.non_scheduled_forecast_kw()
        return cls(span.book, forecast_kw, span.rdq_kw(), soi_kw, follows, held_kw)

    def without_held(self) -> Self:
        """Those held offer nothing, and what they give is taken off the demand."""
        held = self.held_kw != NONE
        return self._replace(
            book=self.book._replace(available_kw=np.where(held, 0, self.book.available_kw)),
            non_scheduled_kw=np.where(held, 0, self.non_scheduled_kw),
            rdq_kw=np.maximum(0, self.rdq_kw - self.held_kw.sum(axis=1, where=held)),
        )

    def in_merit(self) -> Dispatch:
        """Those held are at their targets. The forecast's prices and quantities ignore that."""
        forecast, held = core_ext.dispatch(*self[:5]), self.held_kw != NONE
        if not held.any():
            return forecast
        rest = core_ext.dispatch(*self.without_held()[:5])
        target_kw = np.where(held, self.held_kw, rest.target_kw)
        return forecast._replace(target_kw=target_kw, shortfall_kw=self.rdq_kw - target_kw.sum(1))

    def stands_in(self, row: int) -> Mask:
        """By facility: whether its target in the row before serves as its SOI."""
        mask: Mask = (self.soi_kw[row] == NONE) & bool(row and self.follows[row])
        return mask

    def reach_kw(self, row: int, before_kw: Ints) -> tuple[Ints, Ints]:
        """The `lo` and `hi` of `core_ext.dispatch` in one row, given the targets before it."""
        fleet, held_kw = self.book.fleet, self.held_kw[row]
        up, down = fleet.ramp_up_kw_per_min, fleet.ramp_down_kw_per_min
        soi_kw = np.where(self.stands_in(row), before_kw, self.soi_kw[row])
        lo_kw = np.where(
            np.minimum(soi_kw, down) == NONE, 0, np.maximum(0, soi_kw - _MINUTES * down)
        )
        available_kw = self.book.available_kw[row]
        np.minimum(lo_kw, available_kw, out=lo_kw, where=available_kw != NONE)
        hi_kw = np.where(np.minimum(soi_kw, up) == NONE, MAX_KW, soi_kw + _MINUTES * up)
        free = held_kw == NONE
        return np.where(free, lo_kw, held_kw), np.where(free, hi_kw, held_kw)
