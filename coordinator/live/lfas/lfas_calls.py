"""What people see of the LFAS market, and do about a failing provider."""

from coordinator.case.lfas import layouts, selection
from coordinator.case.model import Case
from coordinator.identity.roles import Identity, Role
from coordinator.live import listings
from coordinator.live.cycle import Cycle
from coordinator.live.lfas import lfas_market
from coordinator.live.lfas.lfas_delivery import delivery_states
from coordinator.live.lookup import checked_text, facility_named, registered
from coordinator.live.market import Market
from coordinator.live.reports import runs, section
from coordinator.live.state import State
from coordinator.live.trading.ownership import Holdings
from coordinator.rules import lfas
from coordinator.store import cases, history
from coordinator.store.snapshot import Snapshot
from wem_proto.errors import InputError
from wem_proto.report_pb2 import Report
from wem_proto.security_pb2 import SwapLfasRequest

_MARKET = """from_ms until_ms up_required_kw up_short_kw up_price_cents down_required_kw
    down_short_kw down_price_cents"""
_ENABLED = "facility from_ms until_ms up_kw down_kw base_point_kw backup_up_kw backup_down_kw"
_OFFERED = """block_ms facility up_kw down_kw base_point_kw up_price_cents down_price_cents
    effective_from_ms"""


async def swap(market: Market, cycle: Cycle, author: str, request: SwapLfasRequest) -> str:
    """Returns the ground on which it was done."""
    reason = checked_text(request.reason)
    async with market.deciding():
        await cycle.catch_up()
        facility = facility_named(await market.read(registered), request.facility)
        if facility.code not in lfas_market.provisions_at(market, market.clock.now_ms()):
            raise InputError(f"{facility.code} is not enabled for LFAS now. See `wem lfas list`.")
        if not lfas_market.can_be_swapped(market, facility):
            raise InputError(f"{facility.code} is the backup, so nothing can take its place.")
        ground = lfas_market.ground_for_swap(market, facility, cycle.monitor.off_target_kw())
        if ground is None and not request.force:
            raise InputError(
                f"The rule does not require a swap: {facility.code}'s share is small, and the "
                "others have room. Investigate it, or add --force to swap it all the same."
            )
        ground = ground or "the dispatcher judged it best"
        await lfas_market.swap(market, author, facility.code, f"{reason}; {ground}")
        await cycle.catch_up()
    return ground


def listing(
    snapshot: Snapshot, state: State, user: Identity, code: str, span: tuple[int, int], now_ms: int
) -> Report:
    """Runs of intervals that are alike are joined."""
    codes = listings.visible(snapshot, user, code)
    held = Holdings.for_quantities(snapshot, user)
    found = selection.provisions_of(cases.submitted(snapshot, layouts.ENABLEMENT, *span))
    needs = cases.submitted(snapshot, layouts.REQUIREMENTS, *span)
    totals = []
    for t, by_code in found.items():
        up_kw, down_kw = selection.required_kw(Case(history.settings_at(snapshot, t), [needs]), t)
        short_kw = lfas.unmet_kw(by_code.values(), (up_kw, down_kw))
        one = next(iter(by_code.values()))
        prices = one.up_price_cents, one.down_price_cents
        totals.append((t, up_kw, short_kw[0], prices[0], down_kw, short_kw[1], prices[1]))
    enabled = (
        (each, *run)
        for each in sorted(codes if code else held.codes)
        for run in runs(
            (t, *by[each][:3], *by[each][5:])
            for t, by in found.items()
            if each in by and held.holds(each, t)
        )
    )
    sent = sorted(
        row for row in delivery_states(snapshot, state, now_ms).items() if row[0] in codes
    )
    report = Report(
        sections=[
            section("market", _MARKET, runs(totals)),
            section("enablement", _ENABLED, enabled),
            section("delivery", "facility state", sent),
        ]
    )
    if user.has(Role.MARKET_OPERATOR, Role.PARTICIPANT):
        holdings = Holdings.for_offers(snapshot, user)
        rows = (
            row
            for row in cases.lfas_offers(snapshot, *span).rows()
            if code in ("", row[1]) and holdings.holds(row[1], row[0] or row[-1] or span[0])
        )
        report.sections.append(section("offers", _OFFERED, rows))
    return report
