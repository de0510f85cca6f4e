"""A participant's tables other than its balancing offers, submitted all or nothing."""

from dataclasses import replace

import numpy as np

from coordinator.case import layouts
from coordinator.case.curtailment.layouts import POWER_CURVES
from coordinator.case.lfas.layouts import OFFERS as LFAS_OFFERS
from coordinator.case.plans.layouts import GUIDELINES, RESOURCE_PLANS
from coordinator.identity.roles import Identity
from coordinator.live.cycle import Cycle
from coordinator.live.lfas.lfas_market import first_open_block_ms
from coordinator.live.market import Market
from coordinator.live.reports import listing
from coordinator.live.trading import loading
from coordinator.live.trading.ownership import Holdings
from coordinator.live.trading.submitting import MOST_BYTES
from coordinator.store import history
from coordinator.store.snapshot import Snapshot
from coordinator.tables.problems import CaseError, Problems, quoted
from coordinator.tables.reader import read_table, report
from coordinator.tables.table import Layout, Table
from core_ext import NONE
from wem_proto.errors import InputError
from wem_proto.market_time import INTERVAL_MS, format_time, interval_of
from wem_proto.report_pb2 import Report
from wem_proto.trading_pb2 import SubmitTableRequest

KINDS = {
    "lfas-offers": LFAS_OFFERS,
    "forecasts": layouts.NON_SCHEDULED_FORECASTS,
    "resource-plans": RESOURCE_PLANS,
    "guidelines": GUIDELINES,
    "power-curves": POWER_CURVES,
}


async def submit(
    market: Market, cycle: Cycle, user: Identity, request: SubmitTableRequest
) -> Report:
    layout, content = KINDS.get(request.kind.lower().replace("_", "-")), request.file.content
    if layout is None:
        raise InputError(
            f"There is no kind {quoted(request.kind)}. Give one of {', '.join(KINDS)}."
        )
    if len(content) > MOST_BYTES:
        raise InputError(f"A submission may be at most {MOST_BYTES >> 20} MiB. Split the file.")
    name = request.file.path[:255] or layout.file
    async with market.deciding():
        try:
            loaded = await market.read(_prepared, user, layout, content, market.clock.now_ms())
        except CaseError as error:
            raise CaseError([replace(each, file=name) for each in error.problems]) from None
        if loaded.changes and not request.check:
            await market.commit(user.name, loaded.facts, loaded.changes)
            await cycle.catch_up()
    rows = ((name, *counts, not request.check) for _, *counts in loaded.counts)
    answer = listing("submitted", "file rows# changed# stored?", rows)
    answer.notes.extend(note.replace(layout.file, name, 1) for note in loaded.notes)
    return answer


def _prepared(
    snapshot: Snapshot, user: Identity, layout: Layout, content: bytes, now_ms: int
) -> loading.Loaded:
    """Ownership comes first, so that no fault speaks of another participant's facility."""
    problems, next_ms = Problems(), interval_of(now_ms) + INTERVAL_MS
    if (given := read_table(layout, content, problems)) is not None:
        _refuse_others(
            given.having("facility"), Holdings.for_offers(snapshot, user), next_ms, problems
        )
    problems.raise_any()
    loaded = loading.prepare(snapshot, user.name, {layout.file: content}, now_ms)
    open_ms = next_ms
    if layout is LFAS_OFFERS:
        open_ms = first_open_block_ms(now_ms, history.settings_at(snapshot, now_ms))
        loaded.notes.append(
            f"Before {format_time(open_ms)}, only an interval that has nobody enabled can change."
        )
    message = f"it is too late to change; the earliest is {format_time(open_ms)}"
    for table in loaded.changes if "interval_ms" in layout.fields else ():
        closed = (table["interval_ms"] != NONE) & (table["interval_ms"] < open_ms)
        report(table, closed, "interval_ms", lambda _: message, problems)
    problems.raise_any()
    return loaded


def _refuse_others(given: Table, holdings: Holdings, next_ms: int, problems: Problems) -> None:
    dates_ms = (given[field] for field in ("interval_ms", "from_ms") if field in given.values)
    times_ms = np.maximum.reduce([np.full(len(given), next_ms), *dates_ms]).tolist()
    held = np.array(list(map(holdings.holds, given.cells("facility"), times_ms)), bool)
    report(
        given, ~held, "facility", lambda r: holdings.absence(given.name("facility", r)), problems
    )
