"""The two things that the balancing engine is told of the demand side."""

from collections import Counter
from collections.abc import Iterable

from coordinator.case.layouts import RELIEF, SIDE_PAYMENTS
from coordinator.case.model import Case
from coordinator.demand_side.order import Calls
from coordinator.demand_side.outcomes import Outcome
from coordinator.demand_side.register import Register
from coordinator.tables.table import Table


def relief(calls: Calls) -> Table:
    rows = [(t, sum(call.relief_kw for call in by_code.values())) for t, by_code in calls.items()]
    return Table.from_rows(RELIEF, rows)


def payments(case: Case, found: Iterable[Outcome]) -> Table:
    register, cents = Register(case), Counter[tuple[int, str]]()
    for each in found:
        if programme := register.of(each.facility, each.interval_ms):
            cents[each.interval_ms, programme.participant] += each.payment_cents or 0
    return Table.from_rows(SIDE_PAYMENTS, [(*key, amount) for key, amount in cents.items()])
