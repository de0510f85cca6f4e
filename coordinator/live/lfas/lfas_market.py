"""The live LFAS market: selecting each block, and putting backup in a failing provider's place."""

from collections.abc import Collection, Mapping

from coordinator.case.layouts import HELD
from coordinator.case.lfas import layouts, selection
from coordinator.case.lfas.selection import Provisions
from coordinator.case.model import Case
from coordinator.case.security.layouts import OUT_OF_MERIT
from coordinator.live.change import Change
from coordinator.live.market import COORDINATOR, Market
from coordinator.rules import lfas
from coordinator.rules.advisories import Advice, AdvisoryType
from coordinator.rules.lfas import Enabled, Provision
from coordinator.rules.restrictions import Limits, Restriction
from coordinator.rules.settings import Settings
from coordinator.rules.standing import Facility, Registry, ints
from coordinator.store import cases, history
from coordinator.store.predispatch import PreDispatch
from coordinator.store.snapshot import Snapshot
from coordinator.store.versions import changes
from coordinator.tables.table import Table
from wem_proto.market_time import INTERVAL_MS, MINUTE_MS, interval_of

_SWAPPED = "An LFAS provider has been disabled, and backup is called in its place."


def first_open_block_ms(now_ms: int, settings: Settings) -> int:
    return lfas.block_of(now_ms + settings.gate_closure_minutes * MINUTE_MS) + lfas.BLOCK_MS


def squeezed(plan: PreDispatch) -> set[tuple[int, str]]:
    """The providers that are put out of merit, in this interval or the next, and so lose room.

    One that the merit order itself pushes into its headroom stays: the backup is no better off.
    """
    moved = (plan.results[OUT_OF_MERIT], plan.case[HELD])
    out = {key for table in moved for key in table.rows("interval_ms", "facility")}
    rows = plan.results[layouts.PAYMENTS]
    short = (rows["paid_up_kw"] < rows["up_kw"]) | (rows["paid_down_kw"] < rows["down_kw"])
    soon = rows["interval_ms"] <= plan.from_ms + INTERVAL_MS
    return out.intersection(rows.take(short & soon).rows("interval_ms", "facility"))


async def review(market: Market, no_room: Collection[tuple[int, str]] = ()) -> bool:
    """Hold the lock. Select each block whose gate has closed, and replace any provider that no
    longer has the MW. Whether that changed anything.
    """
    change = Change(market)
    table, unable = await market.read(_reviewed, change.now_ms, no_room)
    change.tables.append(table)
    for code, times_ms in unable.items():
        span = min(times_ms), max(times_ms) + INTERVAL_MS
        change.advise(_advice(code, *span, "its offer or its target no longer leaves it room"))
    await change.commit(COORDINATOR)
    return bool(len(table))


def _reviewed(
    snapshot: Snapshot, now_ms: int, no_room: Collection[tuple[int, str]]
) -> tuple[Table, dict[str, list[int]]]:
    from_ms = interval_of(now_ms)
    until_ms = first_open_block_ms(now_ms, history.settings_at(snapshot, now_ms))
    unable: dict[str, list[int]] = {}
    if not len(offers := cases.lfas_offers(snapshot, from_ms, until_ms)):
        return Table.of(layouts.ENABLEMENT), unable
    case = cases.submitted_case(snapshot, from_ms, until_ms).with_tables(offers)
    found = _replaced(case, None, unable, no_room)
    found |= selection.selected(case, ints(range(from_ms + INTERVAL_MS, until_ms, INTERVAL_MS)))
    return changes(selection.as_table(found), case[layouts.ENABLEMENT]), unable


def _replaced(
    case: Case,
    failing: str | None,
    unable: dict[str, list[int]],
    no_room: Collection[tuple[int, str]] = (),
) -> Provisions:
    """The case's enablement without the failing provider, or any that is `unable`."""
    found = selection.provisions_of(case[layouts.ENABLEMENT])
    for span in selection.blocks(case, ints(found)):
        backup = lfas.backup_of(span.registry.balancing)
        for t, outlook in zip(span.intervals_ms.tolist(), selection.outlooks(span), strict=True):
            for code, each in found[t].items():
                is_backup = backup is not None and code == backup.code
                able = lfas.is_able(each, outlook.offered_kw(code)) and (t, code) not in no_room
                if not (is_backup or able):
                    unable.setdefault(code, []).append(t)
                if code == failing or t in unable.get(code, ()):
                    found[t][code] = lfas.disabled(each)
            found[t] = lfas.with_backup(found[t], outlook, backup)
    return found


def _advice(code: str, from_ms: int, until_ms: int, why: str) -> Advice:
    kind, detail = AdvisoryType.ANCILLARY_SERVICE_SHORTFALL, f"{code}: {why}."
    return Advice(f"lfas/{code}/{from_ms}", kind, from_ms, until_ms, _SWAPPED, detail)


def provisions_at(market: Market, time_ms: int) -> dict[str, Provision]:
    """For this interval, or one beside it."""
    t = interval_of(time_ms)
    found = selection.provisions_of(market.standing.between(layouts.ENABLEMENT, t, t + 1))
    return {code: each for code, each in found.get(t, {}).items() if each.up_kw or each.down_kw}


def enabled_meters(market: Market, time_ms: int) -> dict[str, Enabled]:
    provisions, restrictions = provisions_at(market, time_ms), market.state.restrictions.values()
    return among_meters(provisions, market.standing.registry_at(time_ms), restrictions, time_ms)


def among_meters(
    provisions: Mapping[str, Provision],
    registry: Registry,
    restrictions: Collection[Restriction],
    time_ms: int,
) -> dict[str, Enabled]:
    found: dict[str, Enabled] = {}
    for code, each in provisions.items():
        limits = Limits(restrictions, interval_of(time_ms))
        meters = registry.meters_of(registry.facilities[code])
        found |= lfas.by_meter(
            Enabled(*each[:3]), {m.code: limits.capability_kw(m) for m in meters}
        )
    return found


def ground_for_swap(
    market: Market, facility: Facility, off_target_kw: Mapping[str, int]
) -> str | None:
    """`off_target_kw` is how far each meter is above its instructed path."""
    now_ms, case = market.clock.now_ms(), market.standing
    provisions, registry = provisions_at(market, now_ms), case.registry_at(now_ms)
    others = (registry.facilities[code] for code in provisions if code != facility.code)
    used_kw = sum(off_target_kw.get(m.code, 0) for f in others for m in registry.meters_of(f))
    required_kw = selection.required_kw(case, interval_of(now_ms))
    return lfas.ground_for_swap(provisions[facility.code], used_kw, required_kw, case.settings)


def can_be_swapped(market: Market, facility: Facility) -> bool:
    """The backup has none behind it."""
    now_ms = market.clock.now_ms()
    if facility.code not in provisions_at(market, now_ms):
        return False
    return facility != lfas.backup_of(market.standing.registry_at(now_ms).balancing)


async def swap(market: Market, author: str, code: str, why: str) -> None:
    """Hold the lock. From this interval to the end of the block (Dispatch Procedure, 7.2.3)."""
    change = Change(market)
    span = interval_of(change.now_ms), lfas.block_of(change.now_ms) + lfas.BLOCK_MS
    change.tables.append(await market.read(_swapped, code, *span))
    change.advise(_advice(code, *span, why))
    await change.commit(author)
    await market.refresh_standing()


def _swapped(snapshot: Snapshot, code: str, from_ms: int, until_ms: int) -> Table:
    case = cases.submitted_case(snapshot, from_ms, until_ms)
    return changes(selection.as_table(_replaced(case, code, {})), case[layouts.ENABLEMENT])
