"""Keeping the portfolio's plan, and telling its owner of changes (Dispatch Procedure, step 5.7)."""

from collections import defaultdict
from collections.abc import Mapping

from coordinator.case.model import Case
from coordinator.case.plans.guidelines import guidelines_at
from coordinator.case.plans.layouts import PORTFOLIO_PLAN
from coordinator.live.change import Change
from coordinator.live.market import COORDINATOR, Market
from coordinator.rules.plan_changes import PlanNotice, Run, Step, significant
from coordinator.rules.portfolio import Guideline, Unit
from coordinator.store.snapshot import Snapshot
from coordinator.store.versions import changes
from coordinator.tables.table import Layout, Table
from wem_proto.market_time import INTERVAL_MS, trading_day_of


async def review(market: Market, case: Case, results: Mapping[Layout, Table]) -> None:
    """Hold the lock. Called with each new pre-dispatch plan, from the present interval on."""
    if len(plan := results[PORTFOLIO_PLAN]):
        change = Change(market)
        changed, notices = await market.read(_news, case, plan, change.now_ms)
        change.tables.append(changed)
        change.facts += notices
        await change.commit(COORDINATOR)


def _news(
    snapshot: Snapshot, case: Case, plan: Table, now_ms: int
) -> tuple[Table, list[PlanNotice]]:
    from_ms = int(plan["interval_ms"].min())
    stored = snapshot.table(PORTFOLIO_PLAN, "interval_ms >= $first", first=from_ms - INTERVAL_MS)
    planned_kw: dict[str, dict[int, int]] = defaultdict(dict)
    for code, t, kw in stored.rows("facility", "interval_ms", "target_kw"):
        planned_kw[code][t] = kw
    told: dict[str, list[Run]] = defaultdict(list)
    for each in snapshot.facts(PlanNotice, "until_ms > $day", day=trading_day_of(from_ms)):
        told[each.facility].append(Run(each.from_ms, each.until_ms, each.kind))

    found = []
    for code in plan.names["facility"]:
        rows = plan.take(plan.places("facility", [code]) == 0)
        running = _was_running(case, rows, planned_kw[code])
        steps = [Step(*row) for row in rows.rows(*Step._fields)]
        found += [(run, code) for run in significant(steps, running, planned_kw[code], told[code])]

    last = snapshot.value("SELECT coalesce(max(number), 0) FROM {plan_notice}")
    notices = []
    for number, (run, code) in enumerate(sorted(found), last + 1):
        owner = case.registry_at(run.from_ms).facilities[code].participant
        notices.append(PlanNotice(number, now_ms, owner, code, run.kind, *run[:2]))
    return changes(plan, stored), notices


def _was_running(case: Case, rows: Table, planned_kw: Mapping[int, int]) -> bool:
    """As one unit's plan begins: by its last plan, or failing that by its output."""
    t, code, soi_kw = next(rows.rows("interval_ms", "facility", "soi_kw"))
    if t - INTERVAL_MS in planned_kw:
        return planned_kw[t - INTERVAL_MS] > 0
    unit, guideline = case.registry_at(t).facilities[code], guidelines_at(case, t).get(code)
    return Unit(unit, guideline or Guideline(), unit.capacity_kw, soi_kw).running
