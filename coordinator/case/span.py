"""Lays a case's tables out as the grids that the rules take, for a span of its intervals."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

import core_ext
from coordinator.case import layouts
from coordinator.case.lfas.layouts import ENABLEMENT
from coordinator.case.lfas.repricing import with_lfas
from coordinator.case.model import Case
from coordinator.rules import draw
from coordinator.rules.lfas import Enabled
from coordinator.rules.settlement import Instructed, Positions, Readings
from coordinator.rules.standing import NOTIONAL, Registry, ints
from coordinator.tables.table import Layout, Table
from core_ext import LFAS_DOWN, LFAS_UP, MAX_KW, NONE, OTHER_SERVICE, Book, Ints, Offers
from wem_proto.market_time import DAY_MS, INTERVAL_MS


class Span:
    """Intervals in order, at least one and not always adjacent, under one set of standing data."""

    def __init__(self, case: Case, registry: Registry, intervals_ms: Ints) -> None:
        self.case, self.registry, self.intervals_ms = case, registry, intervals_ms

    def within(self, wanted_ms: Ints) -> "Span | None":
        """Itself if that has them all, so that its book is laid out only once."""
        first, last = np.searchsorted(wanted_ms, [self.intervals_ms[0], self.intervals_ms[-1] + 1])
        both_ms = np.intersect1d(self.intervals_ms, wanted_ms[first:last], assume_unique=True)
        if len(both_ms) == len(self.intervals_ms):
            return self
        return Span(self.case, self.registry, both_ms) if len(both_ms) else None

    @cached_property
    def book(self) -> Book:
        """For the merit order, in which LFAS has its effect."""
        if not len(self._rows(ENABLEMENT)):
            return self.book_as_offered
        codes = self.registry.balancing_codes
        grids = (self.grid(ENABLEMENT, field, codes, 0) for field in Enabled._fields)
        return with_lfas(self.book_as_offered, *grids)

    @cached_property
    def book_as_offered(self) -> Book:
        codes = self.registry.balancing_codes
        services = self._rows(layouts.SERVICES)
        bits = (
            np.where(services["lfas_up_kw"] > 0, LFAS_UP, 0)
            | np.where(services["lfas_down_kw"] > 0, LFAS_DOWN, 0)
            | services["other_as"] * OTHER_SERVICE
        )
        return Book(
            *self.registry.limits,
            fleet=self.registry.fleet(self.case.settings),
            offers=self._offers(),
            available_kw=self.grid(layouts.AVAILABILITY, "available_kw", codes),
            services=self._spread(services, bits, codes, 0),
            draw_rank=self._draw_ranks(),
        )

    def rdq_kw(self) -> Ints:
        """The forecast, less any relief."""
        demand = self.case[layouts.DEMAND]
        rdq_kw = demand["rdq_kw"][np.searchsorted(demand["interval_ms"], self.intervals_ms)]
        if not (relief_kw := dict(self._rows(layouts.RELIEF).rows())):
            return rdq_kw
        net_kw: Ints = rdq_kw - ints(relief_kw.get(t, 0) for t in self.intervals_ms.tolist())
        return np.minimum(np.maximum(net_kw, 0), MAX_KW)

    def non_scheduled_forecast_kw(self) -> Ints:
        rows = self._rows(layouts.NON_SCHEDULED_FORECASTS)
        return self._spread(rows, np.maximum(rows["eoi_kw"], 0), self.registry.balancing_codes)

    def offered_kw(self) -> Ints:
        """Each facility's MW in the forecast merit order."""
        order = core_ext.merit_order(self.book, self.non_scheduled_forecast_kw())
        rows = np.repeat(np.arange(len(self.intervals_ms)), np.diff(order.first_pair))
        offered_kw = np.zeros_like(self.book.available_kw)
        np.add.at(offered_kw, (rows, order.facility), order.quantity_kw)
        return offered_kw

    def soi_kw(self) -> Ints:
        """By meter: the EOI of the interval before, or failing that an SOI given outright."""
        codes = self.registry.meter_codes
        before = Span(self.case, self.registry, self.intervals_ms - INTERVAL_MS)
        eoi_kw = before.grid(layouts.SCADA, "eoi_kw", codes)
        return np.where(eoi_kw == NONE, self.grid(layouts.SOI, "soi_kw", codes), eoi_kw)

    def readings(self) -> Readings:
        codes = self.registry.meter_codes
        metered = (self.grid(layouts.SCADA, field, codes) for field in Readings._fields[1:])
        return Readings(self.soi_kw(), *metered)

    def fixed_price_cents(self) -> Ints:
        given = dict(self._rows(layouts.FIXED_PRICES).rows())
        return ints(given.get(interval_ms) for interval_ms in self.intervals_ms.tolist())

    def instructed(self) -> Instructed:
        codes = self.registry.balancing_codes
        return Instructed(
            self.grid(layouts.INSTRUCTIONS, "target_kw", codes),
            self.grid(layouts.INSTRUCTIONS, "instructed_kwh", codes),
            self.grid(layouts.INSTRUCTIONS, "compliant", codes, 1),
        )

    def positions(self) -> Positions:
        owners = {facility.participant for facility in self.registry.balancing}
        for layout in (layouts.POSITIONS, layouts.SIDE_PAYMENTS):
            owners.update(self.case[layout].names["participant"])
        names = sorted({NOTIONAL, *owners})
        return Positions(
            names,
            self.grid(layouts.POSITIONS, "ncp_kwh", names, 0),
            self.grid(layouts.POSITIONS, "consumption_kwh", names, 0),
        )

    def grid(self, layout: Layout, field: str, names: Sequence[str], blank: int = NONE) -> Ints:
        """Interval x name, for a table keyed by those two. `blank` is for a cell with no row."""
        rows = self._rows(layout)
        return self._spread(rows, rows[field], names, blank)

    def spread(self, rows: Table, field: str, names: Sequence[str], blank: int = NONE) -> Ints:
        """As `grid`, for a table that is not the case's."""
        rows = rows.take(rows["interval_ms"] <= self.intervals_ms[-1])
        return self._spread(rows, rows[field], names, blank)

    def _rows(self, layout: Layout) -> Table:
        return self.case.between(layout, self.intervals_ms[0], self.intervals_ms[-1] + 1)

    def _spread(self, rows: Table, values: Ints, names: Sequence[str], blank: int = NONE) -> Ints:
        down = np.searchsorted(self.intervals_ms, rows["interval_ms"])
        across = rows.places(rows.layout.key[1], names)
        inside = (self.intervals_ms[down] == rows["interval_ms"]) & (across >= 0)
        grid = np.full((len(self.intervals_ms), len(names)), blank, np.int64)
        grid[down[inside], across[inside]] = values[inside]
        return grid

    def _offers(self) -> Offers:
        codes = self.registry.balancing_codes
        standing = self.case.between(layouts.OFFERS, NONE, NONE + 1)
        own = self._rows(layouts.OFFERS)
        standing_starts = standing.run_starts(*layouts.OFFERS.key)
        own_starts = own.run_starts(*layouts.OFFERS.key)
        numbers = len(standing_starts) + np.arange(len(own_starts))
        own_in_force = self._spread(own.take(own_starts), numbers, codes)

        in_force = np.full_like(own_in_force, NONE)
        heads = standing.take(standing_starts)
        first_rows = np.searchsorted(self.intervals_ms, heads["from_ms"])
        # A facility's standing offers are in date order, so each overwrites the one before.
        for number, (row, place) in enumerate(
            zip(first_rows, heads.places("facility", codes), strict=True)
        ):
            if place >= 0:
                in_force[row:, place] = number
        return Offers(
            np.where(own_in_force == NONE, in_force, own_in_force),
            np.concatenate(
                [standing_starts, len(standing) + own_starts, [len(standing) + len(own)]]
            ),
            np.concatenate([standing["price_cents"], own["price_cents"]]),
            np.concatenate([standing["quantity_kw"], own["quantity_kw"]]),
        )

    def _draw_ranks(self) -> Ints:
        days_ms, day_of = np.unique(self.intervals_ms // DAY_MS * DAY_MS, return_inverse=True)
        return np.array([self._ranks_on(int(day_ms)) for day_ms in days_ms], np.int64)[day_of]

    def _ranks_on(self, day_ms: int) -> Ints:
        codes = self.registry.balancing_codes
        given = self.case[layouts.RANDOM_NUMBERS]
        numbers = dict(given.take(given["trading_day_ms"] == day_ms).rows("facility", "number"))
        if not numbers:
            return draw.seeded_ranks(self.case.settings.seed, day_ms, codes)
        return draw.ranks(np.array([numbers[code] for code in codes], np.int64))
