"""From calls to instructions, which take the same acknowledged path as any other.

A site is given the most that it may consume, as a wind farm is given the most that it may make.
"""

from collections.abc import Iterator, Mapping

from coordinator.demand_side.order import Call, Calls
from coordinator.demand_side.programmes import Kind, Programme
from coordinator.demand_side.register import Register
from coordinator.demand_side.relevant_demand import RelevantDemand
from coordinator.demand_side.studies import calls_table
from coordinator.live.change import Change
from coordinator.rules.instructions import Origin
from coordinator.rules.orders import Order
from wem_proto.market_time import INTERVAL_MS
from wem_proto.units import format_mw

NO_CALL = Call(0)


def target_kw(programme: Programme, call: Call, relevant: RelevantDemand, t: int) -> int:
    """What it is to consume. It is never called without the baseline that this needs."""
    if call.called_kw > 0:
        return max(0, (relevant.of(programme, t).relevant_demand_kw or 0) - call.called_kw)
    return (call.baseline_kw or 0) - call.called_kw


class Issuer:
    def __init__(self, register: Register, relevant: RelevantDemand, stored: Calls) -> None:
        self._register, self._relevant, self._stored = register, relevant, stored

    def amend(
        self, change: Change, new: Calls, consumed_kw: Mapping[str, int], reason: str
    ) -> None:
        """Store these rows, and tell each programme afresh from the first MW that changes."""
        after = {t: dict(by_code) for t, by_code in self._stored.items()}
        changed: Calls = {}
        first_ms: dict[str, int] = {}
        for t, by_code in sorted(new.items()):
            for code, call in by_code.items():
                was = after.get(t, {}).get(code, NO_CALL)
                call = self._with_baseline(code, t, call, after, consumed_kw)
                if call != was:
                    after.setdefault(t, {})[code] = changed.setdefault(t, {})[code] = call
                if call.called_kw != was.called_kw:
                    first_ms.setdefault(code, t)
        change.tables.append(calls_table(changed))
        for code, from_ms in sorted(first_ms.items()):
            for t, order, what in self._orders(code, from_ms, after):
                as_before = after.get(t, {}).get(code, NO_CALL).manual and code not in changed.get(
                    t, ()
                )
                why = "as called by hand" if as_before else reason
                change.instruct(order, t, Origin.DEMAND_SIDE, f"{what}: {why}")

    def _with_baseline(
        self, code: str, t: int, call: Call, calls: Calls, consumed_kw: Mapping[str, int]
    ) -> Call:
        """A dispatchable load goes back afterwards to what it was consuming when first called."""
        programme = self._register.of(code, t)
        if not (programme and programme.kind is Kind.DISPATCHABLE_LOAD and call.called_kw):
            return call
        near = (calls.get(each, {}).get(code, NO_CALL) for each in (t, t - INTERVAL_MS))
        known_kw = (each.baseline_kw for each in near if each.called_kw)
        return call._replace(baseline_kw=next(known_kw, consumed_kw.get(code)))

    def _orders(self, code: str, from_ms: int, calls: Calls) -> Iterator[tuple[int, Order, str]]:
        last_ms = max((t for t, by in calls.items() if by.get(code, NO_CALL).called_kw), default=0)
        told, baseline_kw = None, None
        for t in range(from_ms - INTERVAL_MS, max(from_ms, last_ms + INTERVAL_MS) + 1, INTERVAL_MS):
            call, programme = calls.get(t, {}).get(code, NO_CALL), self._register.of(code, t)
            baseline_kw = baseline_kw if call.baseline_kw is None else call.baseline_kw
            if t < from_ms or programme is None:
                continue
            if call.called_kw:
                verb = "curtail" if call.called_kw > 0 else "increase"
                order = Order(code, target_kw(programme, call, self._relevant, t), None)
                what = f"{verb} by {format_mw(abs(call.called_kw))} MW"
            else:
                order, what = (
                    Order(code, baseline_kw or 0, None, baseline_kw is None),
                    "end of call",
                )
            if order != told:
                yield t, (told := order), what
