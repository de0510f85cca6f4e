"""Showing portfolio plans, their notices and Resource Plans to operators and their owners."""

from collections.abc import Callable, Iterable
from typing import Any

from coordinator.case import layouts
from coordinator.case.model import Case
from coordinator.case.plans.checks import MAX_PLAN_ROWS
from coordinator.case.plans.layouts import GUIDELINES, PORTFOLIO_PLAN, RESOURCE_PLANS
from coordinator.case.plans.resource_plans import assessed
from coordinator.identity.roles import OPERATORS, Identity
from coordinator.live.lookup import registered
from coordinator.live.reports import listing, section
from coordinator.live.trading.ownership import Holdings
from coordinator.rules.plan_changes import PlanNotice
from coordinator.rules.standing import FacilityType
from coordinator.store import cases, history
from coordinator.store.snapshot import Snapshot
from coordinator.tables.kinds import FLAG, Choice
from coordinator.tables.table import Layout, Table
from wem_proto.errors import InputError
from wem_proto.market_time import INTERVAL_MS, interval_of
from wem_proto.report_pb2 import Report, Section

_NAMED = "list_contains($codes, facility)"
_GUIDELINES = (
    "facility loading_order# min_kw max_kw ramp_kw_per_min fuel_limit_kwh effective_from_ms"
)


def portfolio_plan(
    snapshot: Snapshot, user: Identity, code: str, from_ms: int, until_ms: int
) -> Report:
    """As last made, with the guidelines that apply in the span."""
    holdings, from_ms = _holdings(snapshot, user), interval_of(from_ms)
    codes, standing = (
        _units(snapshot, holdings, code),
        cases.standing_case(snapshot, from_ms, until_ms),
    )

    def shown(t: int, unit: str) -> bool:
        then = standing.registry_at(t).facilities.get(unit)
        in_portfolio = then is not None and then.type is FacilityType.PORTFOLIO_UNIT
        return in_portfolio and unit in codes and holdings.holds(unit, t)

    plan = _bounded(snapshot, PORTFOLIO_PLAN, codes, from_ms, until_ms)
    guidelines = cases.submitted(snapshot, GUIDELINES, from_ms, until_ms)
    in_force = (row for row in guidelines.rows() if shown(row[-1] or from_ms, row[0]))
    report = Report(
        sections=[
            _section("plan", plan, shown),
            section("guidelines", _GUIDELINES, sorted(in_force, key=lambda row: row[1])),
        ]
    )
    if not report.sections[0].rows:
        report.notes.append(f"A portfolio is planned once it has {GUIDELINES.file} and a forecast.")
    return report


def notices(snapshot: Snapshot, user: Identity, code: str, from_ms: int, until_ms: int) -> Report:
    """Those about intervals in the span."""
    holdings = _holdings(snapshot, user)
    found = snapshot.facts(
        PlanNotice,
        f"until_ms > $first AND from_ms < $until AND {_NAMED}",
        first=from_ms,
        until=until_ms,
        codes=["", *_units(snapshot, holdings, code)],
    )
    rows = (each for each in found if holdings.participant in (None, each.participant))
    return listing("notices", "number# time_ms participant facility kind from_ms until_ms", rows)


def resource_plans(
    snapshot: Snapshot, user: Identity, code: str, from_ms: int, until_ms: int
) -> Report:
    """Against the standing data, positions and settled readings as they are now."""
    holdings, from_ms = _holdings(snapshot, user), interval_of(from_ms)
    # A plan starts from the one before, and a position is set against the one before.
    codes, before_ms = set(holdings.chosen(code)), from_ms - INTERVAL_MS
    given = _bounded(snapshot, RESOURCE_PLANS, holdings.codes, before_ms, until_ms)
    span = {"first": before_ms, "until": int(given["interval_ms"].max(initial=0)) + 1}
    metered = f"{cases.IN_RANGE} AND {_NAMED}"
    tables = (
        *cases.standing_case(snapshot, before_ms, until_ms),
        given,
        snapshot.table(layouts.POSITIONS, cases.IN_RANGE, (), **span),
        snapshot.table(layouts.SCADA, metered, (), codes=["", *given.names["facility"]], **span),
    )
    case = Case(history.settings_at(snapshot, from_ms), tables)
    plans, positions = assessed(case)
    keys = {
        (t, name)
        for t, name in plans.rows("interval_ms", "facility")
        if t >= from_ms and name in codes and holdings.holds(name, t)
    }
    owners = {(t, case.registry_at(t).facilities[name].participant) for t, name in keys}
    return Report(
        sections=[
            _section("plans", plans, lambda *key: key in keys),
            _section("positions", positions, lambda *key: key in owners),
        ]
    )


def _holdings(snapshot: Snapshot, user: Identity) -> Holdings:
    return Holdings(snapshot, None if user.has(*OPERATORS) else user.participant or "")


def _units(snapshot: Snapshot, holdings: Holdings, code: str) -> list[str]:
    """A portfolio's name stands for its units."""
    codes, registry = holdings.chosen(code), registered(snapshot)
    if not code:
        return codes
    return [meter.code for meter in registry.meters_of(registry.facilities[code])]


def _bounded(
    snapshot: Snapshot, layout: Layout, codes: Iterable[str], from_ms: int, until_ms: int
) -> Table:
    where = f"{cases.IN_RANGE} AND {_NAMED}"
    table = snapshot.table(layout, where, (), first=from_ms, until=until_ms, codes=["", *codes])
    if len(table) > MAX_PLAN_ROWS:
        raise InputError(f"That passes the limit of {MAX_PLAN_ROWS} rows. Ask for a shorter time.")
    return table


def _section(name: str, table: Table, shown: Callable[[int, str], bool]) -> Section:
    """With the columns and words of its file."""
    fields, columns = [], []
    for field, column in table.layout.fields.items():
        cells: list[Any] = table.cells(field)
        if isinstance(column.kind, Choice) and column.kind != FLAG:
            cells = [column.kind.format(cell) for cell in cells]
        fields.append(f"{field}?" if column.kind == FLAG else field)
        columns.append(cells)
    rows = (row for row in zip(*columns, strict=True) if shown(*row[:2]))
    return section(name, " ".join(fields), rows)
