"""A coming Trading Day's load and ancillary service forecasts (Dispatch Procedure, 5.3 and 5.6)."""

from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction
from typing import Any, NamedTuple

from coordinator.case import engine, layouts
from coordinator.case.lfas.layouts import REQUIREMENTS
from coordinator.case.lfas.selection import required_kw
from coordinator.case.model import Case
from coordinator.case.security.layouts import RESERVE_PROVIDERS, RESERVE_SERVICES, RESERVES
from coordinator.live.demand_side import exporting
from coordinator.live.planning.own_forecasts import Outlook
from coordinator.rules.sending import Part
from coordinator.rules.standing import UNITY_PPM, Facility, Registry
from coordinator.store import cases
from coordinator.store.forecast_layouts import SUPPLIED
from coordinator.store.own_forecasts import Source, filled
from coordinator.store.snapshot import Snapshot
from wem_proto.market_time import DAY_MS, INTERVAL_MS
from wem_proto.units import divide_rounded

Row = tuple[Any, ...]

# Each table's fields, as `reports.section` takes them.
FIELDS = {
    "load": "interval_ms load_kw load_kwh rdq_kw source",
    "reserves": "interval_ms service required_kw held_kw shortfall_kw",
    "reserve_providers": "interval_ms facility participant "
    + " ".join(f"{service}_kw" for service in RESERVE_SERVICES),
    "lfas_requirements": "interval_ms up_kw down_kw",
    **exporting.REPORT_FIELDS,
}


class DayAheadData(NamedTuple):
    tables: dict[str, list[Row]]
    unforecast_ms: list[int]  # the intervals that are left out


def part_of(snapshot: Snapshot, part: Part, day_ms: int, now_ms: int) -> DayAheadData:
    if part is Part.DEMAND_SIDE:
        return DayAheadData(exporting.evening_report(snapshot, day_ms), [])
    return _load(snapshot, day_ms, now_ms) if part is Part.LOAD else _lfas(snapshot, day_ms)


def _lfas(snapshot: Snapshot, day_ms: int) -> DayAheadData:
    span = day_ms, day_ms + DAY_MS
    given = cases.submitted(snapshot, REQUIREMENTS, *span)
    case = cases.standing_case(snapshot, *span).with_tables(given)
    rows = [(t, *required_kw(case, t)) for t in range(*span, INTERVAL_MS)]
    return DayAheadData({"lfas_requirements": rows}, [])


def _load(snapshot: Snapshot, day_ms: int, now_ms: int) -> DayAheadData:
    """An interval needs an RDQ, and offers to say which plant would meet it."""
    span = day_ms, day_ms + DAY_MS
    # The RDQ of the interval before is where the day's energy starts from.
    wide = day_ms - INTERVAL_MS, span[1]
    outlook = Outlook(snapshot, now_ms, *wide)
    demand, outputs = (
        filled(cases.submitted(snapshot, SUPPLIED[own.layout], *wide), own)
        for own in outlook.tables()
    )
    case = (
        cases.submitted_case(snapshot, *span)
        .without(layouts.RELIEF)
        .with_tables(
            demand.take(demand["interval_ms"] >= day_ms),
            outputs,
            cases.lfas_offers(snapshot, *span),
        )
    )
    results = engine.whole_results(case, planned_ms=now_ms)
    quantities_kw: dict[int, dict[str, int]] = defaultdict(dict)
    for t, code, kw in results[layouts.DISPATCH].rows("interval_ms", "facility", "forecast_kw"):
        if kw:
            quantities_kw[t][code] = kw
    methods = {each.interval_ms: each.method for each in outlook.loads}
    loads = _loads(case, dict(demand.rows()), quantities_kw)
    reserves = results[RESERVES].rows(*FIELDS["reserves"].split())
    tables: dict[str, list[Row]] = {
        "load": [(*row, methods.get(row[0], Source.SUPPLIED)) for row in loads],
        "reserves": [(t, RESERVE_SERVICES[place], *kws) for t, place, *kws in reserves],
        "reserve_providers": [
            (t, code, case.registry_at(t).facilities[code].participant, *kws)
            for t, code, *kws in results[RESERVE_PROVIDERS].rows()
        ],
    }
    return DayAheadData(
        {name: [row for row in rows if row[0] in quantities_kw] for name, rows in tables.items()},
        [t for t in range(*span, INTERVAL_MS) if t not in quantities_kw],
    )


def _loads(
    case: Case, rdq_kw: dict[int, int], quantities_kw: dict[int, dict[str, int]]
) -> Iterator[Row]:
    """The whole RDQ, met or not, at the mean loss factor of the plant that is forecast to run."""
    for t, by_code in quantities_kw.items():
        registry = case.registry_at(t)
        adjusted_kw = sum(
            kw * _loss_factor(registry, registry.facilities[code]) for code, kw in by_code.items()
        )
        times, over = (Fraction(adjusted_kw) / sum(by_code.values())).as_integer_ratio()
        eoi_kw, soi_kw = rdq_kw[t], rdq_kw.get(t - INTERVAL_MS, rdq_kw[t])
        load_kwh = divide_rounded((soi_kw + eoi_kw) * times, 4 * over)
        yield t, divide_rounded(eoi_kw * times, over), load_kwh, eoi_kw


def _loss_factor(registry: Registry, facility: Facility) -> Fraction:
    """A portfolio is settled at its units' own factors, so it has their mean by capacity."""
    weighted = [(max(1, m.capacity_kw), m.loss_factor_ppm) for m in registry.meters_of(facility)]
    total_kw = sum(kw for kw, _ in weighted)
    return Fraction(sum(kw * ppm for kw, ppm in weighted), total_kw * UNITY_PPM)
