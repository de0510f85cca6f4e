"""What dispatch starts from in a span of intervals, and its answer by merit order alone."""

from typing import NamedTuple, Self

import numpy as np

import core_ext
from coordinator.case import layouts
from coordinator.case.span import Span
from coordinator.tables.table import Mask
from core_ext import NONE, Book, Dispatch, Ints, Offers, Walk
from wem_proto.market_time import INTERVAL_MS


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
        if not held.any():
            return self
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

    def walk(self, row: int, before_kw: Ints) -> Walk:
        """One row's merit-order dispatch without those held, given the targets before it."""
        one = slice(row, row + 1)
        soi_kw = np.where(self.stands_in(row), before_kw, self.soi_kw[one])
        grids = (values[one] for values in self[1:])
        alone = Ahead(_row_of(self.book, row), *grids).without_held()
        rdq_kw = int(alone.rdq_kw[0])
        return core_ext.explain_dispatch(alone.book, 0, alone.non_scheduled_kw, rdq_kw, soi_kw)


def _row_of(book: Book, row: int) -> Book:
    """With only its own offers, since the core checks all that it is given at every call."""
    offers, one = book.offers, slice(row, row + 1)
    offered = offers.in_force[one] != NONE
    numbers = offers.in_force[one][offered]
    counts = offers.first_pair[numbers + 1] - offers.first_pair[numbers]
    pairs = runs(offers.first_pair[numbers], counts)
    return book._replace(
        offers=Offers(
            np.where(offered, offered.cumsum() - 1, NONE),
            np.append(0, counts.cumsum()),
            offers.price_cents[pairs],
            offers.quantity_kw[pairs],
        ),
        available_kw=book.available_kw[one],
        services=book.services[one],
        draw_rank=book.draw_rank[one],
    )


def runs(starts: Ints, counts: Ints) -> Ints:
    """So many numbers from each start, end to end."""
    offsets: Ints = np.repeat(starts - counts.cumsum() + counts, counts)
    return offsets + np.arange(len(offsets))
