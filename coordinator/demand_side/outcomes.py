"""What came of each call, and each month's refunds."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from coordinator.case.model import Case
from coordinator.demand_side import money
from coordinator.demand_side.layouts import CONSUMPTION, OTHER_REFUNDS
from coordinator.demand_side.months import figures_at
from coordinator.demand_side.order import Log, calls_of
from coordinator.demand_side.programmes import Programme, capacity_year_of, month_of, next_month_ms
from coordinator.demand_side.register import Register
from coordinator.demand_side.relevant_demand import RelevantDemand
from wem_proto.market_time import INTERVAL_MS


class Outcome(NamedTuple):
    """A row of demand_side.csv. What cannot be known is None, and never 0."""

    interval_ms: int
    facility: str
    called_kw: int
    obligation_kw: int
    baseline_kw: int | None
    consumed_kw: int | None
    delivered_kwh: int | None = None
    shortfall_kw: int | None = None
    payment_cents: int | None = None
    refund_cents: int | None = None


class Refund(NamedTuple):
    """A row of refunds.csv."""

    month_ms: int
    facility: str
    participant: str
    intervals_cents: int
    deficit_cents: int
    cap_left_cents: int | None
    refund_cents: int | None
    unknown_intervals: int


def outcomes(case: Case, from_ms: int) -> Iterator[Outcome]:
    """Calls before `from_ms` count only towards obligations."""
    log, relevant = Log(case), RelevantDemand(case)
    consumed_kw = {(t, code): kw for t, code, kw in case[CONSUMPTION].rows()}
    before_call_kw: dict[tuple[int, str], int | None] = {}
    for t, by_code in calls_of(case).items():
        for code, call in sorted(by_code.items()):
            obligation_kw, programme = log.add(t, code, call.called_kw), log.register.of(code, t)
            if programme is None or not call.called_kw:
                continue
            earlier = t - INTERVAL_MS, code
            before_call_kw[t, code] = before_call_kw.get(earlier, consumed_kw.get(earlier))
            if t < from_ms:
                continue
            if call.called_kw > 0:
                baseline_kw = relevant.of(programme, t).relevant_demand_kw
            else:
                given_kw = call.baseline_kw
                baseline_kw = before_call_kw[t, code] if given_kw is None else given_kw
                obligation_kw = 0
            known = t, code, call.called_kw, obligation_kw, baseline_kw, consumed_kw.get((t, code))
            yield _assessed(case, programme, Outcome(*known))


def _assessed(case: Case, programme: Programme, known: Outcome) -> Outcome:
    t, _, called_kw, obligation_kw, baseline_kw, consumed_kw = known[:6]
    if baseline_kw is None or consumed_kw is None:
        return known if obligation_kw else known._replace(shortfall_kw=0, refund_cents=0)
    kwh, short_kw = money.delivery(called_kw, obligation_kw, baseline_kw, consumed_kw)
    price_cents = programme.price_cents(t, case.settings, increase=called_kw < 0)
    refund_cents: int | None = 0
    if short_kw:
        monthly_cents = figures_at(case, t).monthly_price_cents
        refund_cents = monthly_cents and money.refund_cents(
            programme, t, short_kw, monthly_cents, case.settings
        )
    return Outcome(*known[:6], kwh, short_kw, money.payment_cents(kwh, price_cents), refund_cents)


def refunds(case: Case, found: Iterable[Outcome]) -> list[Refund]:
    """For each month in which a programme was called, or has another refund."""
    sums: dict[tuple[int, str], Counter[str]] = defaultdict(Counter)
    for each in found:
        sums[month_of(each.interval_ms), each.facility].update(
            intervals=each.refund_cents or 0, unknown=int(each.refund_cents is None)
        )
    for month_ms, code, deficit_cents, elsewhere_cents in case[OTHER_REFUNDS].rows():
        sums[month_ms, code].update(intervals=elsewhere_cents, deficit=deficit_cents)
    register, paid_cents, rows = Register(case), Counter[tuple[int, str]](), []
    for (month_ms, code), its in sorted(sums.items()):
        last_ms, year = next_month_ms(month_ms) - 1, (capacity_year_of(month_ms), code)
        if (programme := register.of(code, last_ms)) is None:
            continue
        owed_cents, left_cents = its["intervals"] + its["deficit"], None
        if (monthly_cents := figures_at(case, last_ms).monthly_price_cents) is not None:
            left_cents = max(0, money.yearly_cap_cents(programme, monthly_cents) - paid_cents[year])
            paid_cents[year] += (owed_cents := min(owed_cents, left_cents))
        known = left_cents is not None or not (owed_cents or its["unknown"])
        amounts = its["intervals"], its["deficit"], left_cents, owed_cents if known else None
        rows.append(Refund(month_ms, code, programme.participant, *amounts, its["unknown"]))
    return rows
