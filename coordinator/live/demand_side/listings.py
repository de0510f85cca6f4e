"""The live demand side, as each caller may see it. Prices and money are not for a dispatcher."""

from collections.abc import Iterator, Mapping, Sequence

from coordinator.case.model import Case
from coordinator.demand_side import layouts
from coordinator.demand_side.outcomes import Outcome, Refund, outcomes, refunds
from coordinator.demand_side.programmes import capacity_year_of, month_of, next_month_ms
from coordinator.identity.roles import OPERATORS, Identity, Role
from coordinator.live.demand_side import calling, tables, telemetry
from coordinator.live.demand_side.issuing import NO_CALL
from coordinator.live.lookup import END_OF_TIME_MS, programme_named
from coordinator.live.reports import runs, section
from coordinator.rules.instructions import Tracked
from coordinator.store import demand_side, history, settlements
from coordinator.store.snapshot import Snapshot
from wem_proto.market_time import DAY_MS, INTERVAL_MS, interval_of
from wem_proto.report_pb2 import Report, Section


def _visible(snapshot: Snapshot, user: Identity, code: str, at_ms: int) -> set[str]:
    register = demand_side.register(snapshot, at_ms)
    if code:
        programme_named(register, code, user)
    held = register.at(END_OF_TIME_MS) | register.at(at_ms)
    return {c for c, each in held.items() if code in ("", c) and user.sees(each.participant)}


def _priced(user: Identity) -> bool:
    return user.has(Role.MARKET_OPERATOR, Role.PARTICIPANT, Role.EXPORT)


def programmes(snapshot: Snapshot, user: Identity, code: str, t: int) -> Report:
    case = demand_side.case(snapshot, t, t + 1)
    return Report(sections=[tables.programmes(case, t, _visible(snapshot, user, code, t))])


def relevant_demand(snapshot: Snapshot, user: Identity, code: str, t: int) -> Report:
    case = demand_side.case(snapshot, t, t + 1)
    return Report(sections=tables.relevant_demand(case, t, _visible(snapshot, user, code, t)))


def order(snapshot: Snapshot, user: Identity, t: int, increase: bool) -> Report:
    case, codes = demand_side.case(snapshot, t, t + 1), _visible(snapshot, user, "", t)
    return Report(sections=[tables.order(case, t, increase, codes, _priced(user))])


def calls(
    snapshot: Snapshot,
    user: Identity,
    code: str,
    span: tuple[int, int],
    now_ms: int,
    told: Mapping[str, Sequence[Tracked]],
) -> Report:
    """Those settled are as they were last settled. Operators also see what is only planned."""
    from_ms, until_ms = interval_of(span[0]), min(span[1], now_ms + 8 * DAY_MS)
    found = {each[:2]: each for each in _settled(snapshot, from_ms, until_ms)}
    for each in outcomes(
        demand_side.case(snapshot, max(from_ms, now_ms - 400 * DAY_MS), until_ms), from_ms
    ):
        over = each.interval_ms + INTERVAL_MS <= now_ms
        found.setdefault(each[:2], Outcome(*each[:5], each.consumed_kw if over else None))
    codes = _visible(snapshot, user, code, now_ms)
    report = Report(
        sections=[tables.outcomes((found[k] for k in sorted(found)), codes, _priced(user))]
    )
    if user.has(*OPERATORS):
        planned = _planned(calling.outlook(snapshot, now_ms, told)) if codes else ()
        rows = (row for row in planned if row[1] in codes and from_ms <= row[0] < until_ms)
        report.sections.append(
            section("plan", "interval_ms facility planned_kw expected_kw issued?", rows)
        )
    return report


def coming(snapshot: Snapshot, now_ms: int) -> Section:
    """The calls that are issued and not over."""
    issued = demand_side.calls(snapshot, interval_of(now_ms), END_OF_TIME_MS)
    issued = issued.take(issued["called_kw"] != 0).sorted_by("facility", "interval_ms")
    rows = runs(issued.rows("interval_ms", "facility", "called_kw"))
    return section("calls", "from_ms until_ms facility called_kw", sorted(rows))


def _planned(seen: calling.Outlook) -> Iterator[tuple[int, str, int, int, bool]]:
    for t, by_code in seen.planned.items():
        for code, call in sorted(by_code.items()):
            issued_kw = seen.issued.get(t, {}).get(code, NO_CALL).called_kw
            if call.called_kw:
                yield t, code, call.called_kw, call.relief_kw, issued_kw == call.called_kw


def _settled(snapshot: Snapshot, from_ms: int, until_ms: int) -> list[Outcome]:
    table = settlements.latest(snapshot, layouts.OUTCOMES, from_ms, until_ms)
    return [Outcome(*row) for row in table.rows()]


def refunds_to(snapshot: Snapshot, time_ms: int) -> list[Refund]:
    """For each month of the Capacity Year, up to and including this time's."""
    year_ms, until_ms = capacity_year_of(time_ms), next_month_ms(month_of(time_ms))
    wanted = (layouts.PROGRAMMES, layouts.CAPACITY_MONTHS, layouts.OTHER_REFUNDS)
    case = Case(history.settings_at(snapshot, time_ms), map(snapshot.table, wanted))
    found = refunds(case, _settled(snapshot, year_ms, until_ms))
    return [each for each in found if year_ms <= each.month_ms < until_ms]


def monthly_refunds(snapshot: Snapshot, user: Identity, code: str, t: int) -> Report:
    codes = _visible(snapshot, user, code, t)
    own = (each for each in refunds_to(snapshot, t) if user.sees(each.participant))
    return Report(sections=[tables.refunds(own, codes)])


def readings(snapshot: Snapshot, user: Identity, code: str, span: tuple[int, int]) -> Report:
    codes = _visible(snapshot, user, code, span[0])
    rows = (row for row in telemetry.readings(snapshot, *span) if row[1] in codes)
    return Report(
        sections=[section("telemetry", "time_ms facility load consumed_kw source on_time?", rows)]
    )
