"""What the market publishes: standing data, the forecast and settled prices."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

from coordinator.case import layouts
from coordinator.case.model import Period
from coordinator.identity.roles import Identity
from coordinator.live.lookup import END_OF_TIME_MS
from coordinator.live.reports import listing, section
from coordinator.live.trading.ownership import Holdings
from coordinator.rules.standing import Facility, PriceLimits
from coordinator.store import cases, own_forecasts
from coordinator.store.schema import FORECAST_QUANTITIES
from coordinator.store.snapshot import Snapshot
from coordinator.tables.kinds import Choice
from wem_proto.market_time import interval_of
from wem_proto.report_pb2 import Report
from wem_proto.units import format_scaled

# One table of them all would not fit a terminal.
_STANDING_DATA = {
    "facilities": "participant type capacity_kw loss_factor#",
    "plant": "ramp_up_kw_per_min ramp_down_kw_per_min min_generation_kw tolerance_kw fuel",
    "reserves": "spinning_reserve_kw load_rejection_kw ready_reserve_kw min_response_minutes#",
    "services": "standing spinning_reserve_class load_rejection_class direct_control?",
}
_LIMIT_FIELDS = " ".join(PriceLimits._fields)


def forecast(snapshot: Snapshot, user: Identity, code: str, from_ms: int, until_ms: int) -> Report:
    """As last published. Quantities are for the facility named, or else a participant's own."""
    span = {"first": interval_of(from_ms), "until": until_ms}
    totals = snapshot.table(layouts.FORECAST, cases.IN_RANGE, (), **span)
    source = own_forecasts.sources(snapshot, *span.values())
    # One that has been withdrawn, its history being stale, keeps what was last published.
    rows = ((*row, source.get(row[0], "withdrawn")) for row in totals.rows())
    report = listing("forecast", f"{' '.join(layouts.FORECAST.fields)} source", rows)
    if not len(totals):
        report.notes.append("A forecast is published for each interval that has an RDQ.")
    if code or user.participant:
        holdings = (
            Holdings.for_quantities(snapshot, user)
            if code
            else Holdings(snapshot, user.participant)
        )
        where = f"{cases.IN_RANGE} AND list_contains($codes, facility)"
        codes = ["", *holdings.chosen(code)]
        table = snapshot.table(FORECAST_QUANTITIES, where, (), codes=codes, **span)
        own = (row for row in table.rows() if holdings.holds(row[1], row[0]))
        report.sections.append(section("quantities", " ".join(table.layout.fields), own))
    return report


def prices(snapshot: Snapshot, from_ms: int, until_ms: int) -> Report:
    """The latest version of each."""
    rows = snapshot.rows(
        f"""SELECT interval_ms, price_cents, rdq_kw, non_scheduled_kw, version, basis
        FROM {{prices}} JOIN {{settled}} USING (interval_ms, batch) WHERE {cases.IN_RANGE}
        QUALIFY batch = max(batch) OVER (PARTITION BY interval_ms) ORDER BY interval_ms""",
        first=interval_of(from_ms),
        until=until_ms,
    )
    return listing("prices", "interval_ms price_cents rdq_kw non_scheduled_kw version# basis", rows)


def standing_data(snapshot: Snapshot, user: Identity, code: str, at_ms: int) -> Report:
    """What is in force at a time, and each change that is dated after it."""
    holdings = Holdings.for_quantities(snapshot, user)
    codes, periods = (
        holdings.chosen(code),
        cases.standing_case(snapshot, at_ms, END_OF_TIME_MS).periods,
    )
    registry = periods[0].registry
    shown = [f for c, f in registry.facilities.items() if c in codes and holdings.holds(c, at_ms)]
    tables = (
        section(name, f"facility {fields}", ((f.code, *_values(f, fields)) for f in shown))
        for name, fields in _STANDING_DATA.items()
    )
    changes = (row for pair in pairwise(periods) for row in _changes(*pair, holdings, codes))
    return Report(
        sections=[
            *tables,
            section("price_limits", _LIMIT_FIELDS, [registry.limits], single=True),
            section("changes", "effective_from_ms facility item old new", changes),
        ]
    )


def _values(facility: Facility, fields: str) -> list[Any]:
    """In the words of facilities.csv."""
    known: dict[str, Any] = vars(facility) | {
        "fuel": facility.liquid_fuel,
        "loss_factor#": format_scaled(facility.loss_factor_ppm, 6),
        "direct_control?": facility.direct_control,
        "min_response_minutes#": facility.min_response_minutes,
    }
    kinds = {field: column.kind for field, column in layouts.FACILITIES.fields.items()}
    return [
        kind.format(known[field]) if isinstance(kind := kinds.get(field), Choice) else known[field]
        for field in fields.split()
    ]


def _changes(
    before: Period, after: Period, holdings: Holdings, codes: Sequence[str]
) -> Iterator[tuple[Any, ...]]:
    t, fields = after.from_ms, " ".join(_STANDING_DATA.values())
    for change in _differences(_LIMIT_FIELDS, before.registry.limits, after.registry.limits):
        yield t, None, *change
    for code in codes:
        old, new = (period.registry.facilities.get(code) for period in (before, after))
        if new and new != old and holdings.holds(code, t):
            was = _values(old, fields) if old and holdings.holds(code, t - 1) else None
            yield from (
                (t, code, *each) for each in _differences(fields, was, _values(new, fields))
            )
        elif old and new and holdings.holds(code, t - 1) and not holdings.holds(code, t):
            yield t, code, "participant", old.participant, new.participant


def _differences(
    fields: str, old: Sequence[Any] | None, new: Sequence[Any]
) -> Iterator[tuple[str, str, str]]:
    both = section("", fields, [old or [None] * len(new), new])
    cells = zip(both.columns, *(row.cells for row in both.rows), strict=True)
    return ((column.name, was, now) for column, was, now in cells if was != now)
