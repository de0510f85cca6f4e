"""An interval's dispatch, from the facts and from where each meter is expected to start."""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from coordinator.case import engine, layouts
from coordinator.case.model import Case
from coordinator.rules import paths
from coordinator.rules.instructions import Instruction, Origin
from coordinator.rules.orders import Order, ramp_limit
from coordinator.rules.restrictions import Limits
from coordinator.rules.standing import Facility, FacilityType, ints
from coordinator.store import cases, history, unit_orders
from coordinator.store.schema import DISPATCH_REASONS, FORECAST_QUANTITIES
from coordinator.store.snapshot import Snapshot
from coordinator.tables.table import Layout, Table
from core_ext import NONE
from wem_proto.market_time import INTERVAL_MS


class Pin(NamedTuple):
    order: Order
    end_kw: int  # as far as it gets by the end of the interval


class Outcome(NamedTuple):
    table: Table  # of `layouts.DISPATCH`
    offered_kw: Mapping[str, int] | None  # each facility's MW in the BMO, if one could be built
    reasons: Mapping[Layout, Table]  # for each of `DISPATCH_REASONS`


class Plan:
    """From `start_ms` to the end of the interval. Pinned meters are taken out, and the rest of the
    demand goes through the engine.
    """

    def __init__(
        self, snapshot: Snapshot, interval_ms: int, start_ms: int, soi_kw: Mapping[str, int]
    ) -> None:
        self.interval_ms, self.start_ms, self.as_of = interval_ms, start_ms, snapshot.as_of
        self.submitted = cases.submitted_case(snapshot, interval_ms, interval_ms + INTERVAL_MS)
        self.registry = registry = self.submitted.registry_at(interval_ms)
        self.limits = Limits(history.restrictions(snapshot, interval_ms), interval_ms)
        self.soi_kw = {code: soi_kw[code] for code in registry.meter_codes if code in soi_kw}
        self.pins = {m.code: self._pin(m) for m in registry.meters if m.code in self.limits.pins}
        self._snapshot = snapshot

    @property
    def possible(self) -> bool:
        return bool(len(self.submitted[layouts.DEMAND]) and len(self.submitted[layouts.OFFERS]))

    def soi(self) -> Table:
        return Table.from_rows(
            layouts.SOI, [(self.interval_ms, *each) for each in self.soi_kw.items()]
        )

    def case(self) -> Case:
        """What the engine dispatches."""
        return self._case_without(self.out)

    @cached_property
    def out(self) -> set[str]:
        """Those wholly pinned, and any portfolio whose pinned units give more than it is due."""
        if not self.pins:
            return set()
        facilities = self.registry.facilities
        out = {f.code for f in self.registry.balancing if not self._free(f)}
        while any(self._pinned_kw(f) for f in self.registry.balancing if f.code not in out):
            targets = self._results(out)[layouts.DISPATCH]
            rows = targets.rows("facility", "target_kw")
            if not (over := {c for c, kw in rows if kw < self._pinned_kw(facilities[c])} - out):
                break
            out |= over
        return out

    def _case_without(self, out: set[str]) -> Case:
        held = [(code, self._pinned_kw(self.registry.facilities[code])) for code in sorted(out)]
        available_kw = dict(self.submitted[layouts.AVAILABILITY].rows("facility", "available_kw"))
        for facility in self.registry.balancing if self.pins else ():
            code, meters = facility.code, self.registry.meters_of(facility)
            if code not in out and any(meter.code in self.pins for meter in meters):
                most_kw = self._pinned_kw(facility) + sum(self._free(facility).values())
                available_kw[code] = min(most_kw, available_kw.get(code, most_kw))
        return self.submitted.with_tables(
            self.soi(),
            self._with_time_left(self.submitted[layouts.FACILITIES]),
            Table.from_rows(layouts.HELD, [(self.interval_ms, *row) for row in held]),
            Table.from_rows(
                layouts.AVAILABILITY, [(self.interval_ms, *r) for r in available_kw.items()]
            ),
        )

    def _results(self, out: set[str]) -> dict[Layout, Table]:
        # Plant that needs more notice than the least goes out of merit only if that was pre-issued.
        return engine.whole_results(self._case_without(out), planned_ms=self.start_ms)

    def dispatch(self) -> Outcome:
        in_merit = engine.whole_results(self.submitted, merit_order=True, secured=False)
        pairs, codes = in_merit[layouts.MERIT_ORDER], self.registry.balancing_codes
        totals_kw = np.zeros(len(codes), np.int64)
        np.add.at(totals_kw, pairs.places("facility", codes), pairs["quantity_kw"])
        offered_kw = dict(zip(codes, totals_kw.tolist(), strict=True))
        results = self._results(self.out)
        targets_kw = results[layouts.DISPATCH]["target_kw"]
        table = in_merit[layouts.DISPATCH].with_values(target_kw=targets_kw)
        return Outcome(table, offered_kw, {layout: results[layout] for layout in DISPATCH_REASONS})

    def last_forecast(self) -> Outcome:
        """For when no BMO can be built (Balancing Market Forecast Procedure, step 2.1.2)."""
        span = {"first": self.interval_ms, "until": self.interval_ms + 1}
        rows = list(self._snapshot.table(FORECAST_QUANTITIES, cases.IN_RANGE, (), **span).rows())
        table = Table.from_rows(
            layouts.DISPATCH, [r for r in rows if r[1] in self.registry.balancing_codes]
        )
        facilities = self.registry.facilities
        targets_kw = ints(
            self._pinned_kw(facilities[code]) if code in self.out else kw
            for code, kw in table.rows("facility", "target_kw")
        )
        reasons = {layout: Table.of(layout) for layout in DISPATCH_REASONS}
        return Outcome(table.with_values(target_kw=targets_kw), None, reasons)

    def orders_for(self, facility: Facility, target_kw: int) -> list[Order]:
        """To a scheduled facility's or portfolio's meters that are not pinned."""
        code = facility.code
        if facility.type is FacilityType.SCHEDULED and code not in self.pins:
            kw = max(0, target_kw)
            return [Order(code, kw, ramp_limit(facility, self.soi_kw.get(code), kw))]
        free = self._free(facility)
        left_kw = max(0, target_kw - self._pinned_kw(facility))
        return (
            unit_orders.orders(
                self._snapshot, self.submitted, self.start_ms, facility, free, left_kw, self.soi_kw
            )
            if free
            else []
        )

    def _pin(self, meter: Facility) -> Pin:
        pin = self.limits.pins[meter.code]
        target_kw = self.limits.capped_kw(meter.code, pin.target_kw or 0)
        release = meter.type is FacilityType.NON_SCHEDULED and target_kw >= meter.capacity_kw
        order = Order(meter.code, target_kw, pin.ramp_kw_per_min, release)
        start_ms, end_ms = max(self.start_ms, pin.from_ms), self.interval_ms + INTERVAL_MS
        leg = Instruction(meter.code, 0, 0, 0, start_ms, 0, *order[1:], Origin.HOLD, "")
        end_kw = paths.follow(
            self.soi_kw.get(meter.code, target_kw), self.start_ms, end_ms, [leg]
        ).end_kw
        if meter.type is FacilityType.NON_SCHEDULED:
            end_kw = max(0, min(end_kw, self._forecasts_kw.get(meter.code, end_kw)))
        return Pin(order, end_kw)

    @cached_property
    def _forecasts_kw(self) -> dict[str, int]:
        return dict(self.submitted[layouts.NON_SCHEDULED_FORECASTS].rows("facility", "eoi_kw"))

    def _free(self, facility: Facility) -> dict[Facility, int]:
        meters = self.registry.meters_of(facility)
        return {m: self.limits.capability_kw(m) for m in meters if m.code not in self.pins}

    def _pinned_kw(self, facility: Facility) -> int:
        meters = self.registry.meters_of(facility)
        return sum(self.pins[meter.code].end_kw for meter in meters if meter.code in self.pins)

    def _with_time_left(self, facilities: Table) -> Table:
        """The engine ramps for half an hour, so less time is a lower limit."""
        left_ms = self.interval_ms + INTERVAL_MS - self.start_ms
        slowed = {
            field: np.where(
                rate == NONE, NONE, np.maximum(1, np.maximum(rate, 0) * left_ms // INTERVAL_MS)
            )
            for field, rate in facilities.values.items()
            if field.startswith("ramp_")
        }
        return facilities.with_values(**slowed)
