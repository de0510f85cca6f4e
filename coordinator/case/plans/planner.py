"""The portfolio dispatch plan: each interval's target split among the units, one after another."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from coordinator.case import layouts
from coordinator.case.model import Case
from coordinator.case.outages.availability import out_kw
from coordinator.case.outages.layouts import OUTAGES
from coordinator.case.plans.guidelines import guidelines_at, is_guided
from coordinator.case.plans.layouts import (
    GUIDELINES,
    PORTFOLIO_PLAN,
    UNIT_HISTORY,
    UNIT_LIMITS,
)
from coordinator.case.span import Span
from coordinator.rules import paths
from coordinator.rules.instructions import Instruction, Origin
from coordinator.rules.orders import Order
from coordinator.rules.portfolio import Guideline, Part, Unit, split
from coordinator.rules.standing import Facility
from coordinator.tables.table import Table
from core_ext import Ints
from wem_proto.market_time import INTERVAL_MS, trading_day_of


class _Start(NamedTuple):
    """What is known of each meter as an interval begins."""

    soi_kw: Mapping[str, int]
    fuel_used_kwh: Mapping[str, int]
    available_kw: Mapping[str, int]
    out_kw: Mapping[str, int]
    pins: Mapping[str, Order]


class Planner:
    def __init__(self, case: Case) -> None:
        self._case = case
        # By interval and unit, for this Trading Day and the interval before it.
        self._paths: dict[tuple[int, str], paths.Path] = {}
        self._read_until_ms = 0

    def results(self, span: Span, target_kw: Ints) -> Iterator[Table]:
        """Called for each span in order of time. `target_kw` is interval x balancing facility."""
        if len(self._case[GUIDELINES]) and (rows := list(self._rows(span, target_kw))):
            yield Table.from_rows(PORTFOLIO_PLAN, rows).in_key_order()

    def _rows(self, span: Span, target_kw: Ints) -> Iterator[tuple[Any, ...]]:
        registry = span.registry
        for t, targets_kw in zip(span.intervals_ms.tolist(), target_kw.tolist(), strict=True):
            guidelines, start = guidelines_at(self._case, t), self._start(t)
            for facility, kw in zip(registry.balancing, targets_kw, strict=True):
                if is_guided(registry, facility, guidelines):
                    meters = registry.meters_of(facility)
                    units = {m.code: _unit(m, guidelines, start) for m in meters}
                    for part in _parts(facility, units, start.pins, kw):
                        yield self._row(t, units[part.order.facility], part)

    def _start(self, interval_ms: int) -> _Start:
        case, day_ms = self._case, trading_day_of(interval_ms)
        before_ms = interval_ms - INTERVAL_MS
        read = self._take_readings(min(day_ms, before_ms), interval_ms)
        soi_kw = {code: path.end_kw for (t, code), path in self._paths.items() if t == before_ms}
        for _, code, kw in case.between(layouts.SOI, interval_ms, interval_ms + 1).rows():
            if (before_ms, code) not in read:
                soi_kw[code] = max(0, kw)
        used_kwh = Counter[str]()
        for (t, code), path in self._paths.items():
            used_kwh[code] += path.energy_kwh if t >= day_ms else 0
        limits = list(case.between(UNIT_LIMITS, interval_ms, interval_ms + 1).rows())
        pins = {code: Order(code, kw, ramp) for _, code, _, kw, ramp in limits if kw is not None}
        available_kw = {code: kw for _, code, kw, *_ in limits}
        outages, lost_kw = case.between(OUTAGES, interval_ms, interval_ms + 1), Counter[str]()
        for code, kw in zip(outages.cells("code"), out_kw(outages).tolist(), strict=True):
            lost_kw[code] += kw
        return _Start(soi_kw, used_kwh, available_kw, lost_kw, pins)

    def _take_readings(self, from_ms: int, until_ms: int) -> set[tuple[int, str]]:
        """They replace what was planned. Returns which of them are the case's own."""
        self._paths = {key: path for key, path in self._paths.items() if key[0] >= from_ms}
        span = max(from_ms, self._read_until_ms), until_ms
        self._read_until_ms, guided = until_ms, self._case[GUIDELINES].names["facility"]
        history, scada = (self._case.between(each, *span) for each in (UNIT_HISTORY, layouts.SCADA))
        for t, code, kwh, kw, *_ in (*history.rows(), *scada.rows()):
            if code in guided or t == until_ms - INTERVAL_MS:
                self._paths[t, code] = paths.Path(max(0, kw), max(0, kwh))
        return set(scada.rows("interval_ms", "facility"))

    def _row(self, interval_ms: int, unit: Unit, part: Part) -> tuple[Any, ...]:
        code, target_kw, ramp, _ = part.order
        path = self._paths[interval_ms, code] = _path(unit, part.order)
        limit_kwh, used_kwh = unit.guideline.fuel_limit_kwh, unit.fuel_used_kwh + path.energy_kwh
        fuel = (None, False) if limit_kwh is None else (used_kwh, used_kwh > limit_kwh)
        planned = unit.soi_kw, target_kw, ramp, path.energy_kwh
        return interval_ms, code, *planned, *fuel, part.departure


def _unit(meter: Facility, guidelines: Mapping[str, Guideline], start: _Start) -> Unit:
    code = meter.code
    left_kw = max(0, meter.capacity_kw - start.out_kw.get(code, 0))
    return Unit(
        meter,
        guidelines.get(code, Guideline()),
        min(left_kw, start.available_kw.get(code, left_kw)),
        start.soi_kw.get(code),
        start.fuel_used_kwh.get(code, 0),
    )


def _parts(
    portfolio: Facility, units: Mapping[str, Unit], pins: Mapping[str, Order], target_kw: int
) -> Iterator[Part]:
    """Pinned units go where they were told, and the rest share what is left."""
    for code in units.keys() & pins.keys():
        end_kw = _path(units[code], pins[code]).end_kw
        target_kw -= end_kw
        yield Part(pins[code], units[code].departure(end_kw, INTERVAL_MS))
    free = [unit for code, unit in units.items() if code not in pins]
    yield from split(portfolio, free, max(0, target_kw), INTERVAL_MS)


def _path(unit: Unit, order: Order) -> paths.Path:
    leg = Instruction(order.facility, 0, 0, 0, 0, 0, *order[1:], Origin.MERIT_ORDER, "")
    start_kw = order.target_kw if unit.soi_kw is None else min(unit.soi_kw, unit.capability_kw)
    return paths.follow(start_kw, 0, INTERVAL_MS, [leg])
