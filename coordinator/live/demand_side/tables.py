"""The demand side's listings, from a case: a folder's or the live market's."""

from collections.abc import Container, Iterable

from coordinator.case.model import Case
from coordinator.demand_side.months import figures_at
from coordinator.demand_side.order import Log
from coordinator.demand_side.outcomes import Outcome, Refund
from coordinator.demand_side.programmes import Programme
from coordinator.demand_side.register import Register
from coordinator.demand_side.relevant_demand import RelevantDemand
from coordinator.live.reports import section
from coordinator.tables.kinds import Month, TimeOfDay
from wem_proto.report_pb2 import Section

_OUTCOME = """interval_ms facility called_kw obligation_kw baseline_kw consumed_kw delivered_kwh
    shortfall_kw payment_cents refund_cents"""
_REFUND = """month facility participant intervals_cents deficit_cents cap_left_cents refund_cents
    unknown_intervals#"""


def order(case: Case, t: int, increase: bool, codes: Container[str], priced: bool) -> Section:
    listed = Log.before(case, t).order(t, increase=increase)
    rows = (
        (programme.facility, cents if priced else None, obligation_kw)
        for programme, cents, obligation_kw in listed
        if programme.facility in codes
    )
    return section("order", "facility price_cents obligation_kw", rows)


def programmes(case: Case, t: int, codes: Container[str]) -> Section:
    register = Register(case)
    rows = (
        (
            code,
            each.participant,
            each.kind.name.lower(),
            each.capacity_credits_kw,
            each.availability_class(register.rules),
            each.notice_minutes,
            f"{each.intervals_per_day / 2:g}",
            _window(each),
        )
        for code, each in register.at(t).items()
        if code in codes
    )
    fields = "facility participant type credits_kw class# notice_minutes# hours_per_day# available"
    return section("programmes", fields, rows)


def _window(programme: Programme) -> str:
    hours = map(TimeOfDay().format, (programme.available_from_ms, programme.available_to_ms))
    return f"{'-'.join(hours)} {'all' if programme.all_days else 'business'} days"


def relevant_demand(case: Case, t: int, codes: Container[str]) -> list[Section]:
    relevant, figures = RelevantDemand(case), figures_at(case, t)
    shown = {code: each for code, each in Register(case).at(t).items() if code in codes}
    workings = ((code, *relevant.of(each, t)) for code, each in shown.items())
    loads = (
        (code, load.name, load.requirement_kw, load.contribution_kw(figures))
        for code in shown
        for load in relevant.loads.of(code, t) or ()
    )
    return [
        section(
            "relevant_demand",
            "facility relevant_demand_kw median_kw contributions_kw basis",
            workings,
        ),
        section("loads", "facility load requirement_kw contribution_kw", loads),
    ]


def outcomes(found: Iterable[Outcome], codes: Container[str], priced: bool = True) -> Section:
    rows = (
        each if priced else each._replace(payment_cents=None, refund_cents=None)
        for each in found
        if each.facility in codes
    )
    return section("calls", _OUTCOME, rows)


def refunds(found: Iterable[Refund], codes: Container[str]) -> Section:
    rows = ((Month().format(each.month_ms), *each[1:]) for each in found if each.facility in codes)
    return section("refunds", _REFUND, rows)
