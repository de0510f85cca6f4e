"""Holding a change of offers to gate closure."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

from coordinator.case import layouts
from coordinator.live.lookup import END_OF_TIME_MS
from coordinator.live.trading.merit_orders import MeritOrders
from coordinator.rules import gate_closure
from coordinator.rules.advisories import Advice, Advisory, AdvisoryType
from coordinator.rules.gate_closure import Ground, Position, offered_kw
from coordinator.rules.offers import OfferBook
from coordinator.rules.standing import Facility
from coordinator.store import cases
from coordinator.store.snapshot import Snapshot
from coordinator.store.trading_facts import LateChange, Submission
from coordinator.tables.problems import Problems
from coordinator.tables.table import Table
from wem_proto.market_time import INTERVAL_MS, format_time, interval_of
from wem_proto.units import format_mw

_WOULD_HELP = {
    Ground.SHORTFALL: "in the shortfall it must add MW that are available, and make none dearer",
    Ground.SURPLUS: "in the surplus it must offer less at the forecast price, and more at no price",
}


class _Late(NamedTuple):
    facility: str
    interval_ms: int
    line: int | None
    column: str


class Gate:
    """As it stood when a submission was received."""

    def __init__(
        self, snapshot: Snapshot, submission: Submission, advisories: Sequence[Advisory]
    ) -> None:
        self._snapshot, self._submission, self._advisories = snapshot, submission, advisories
        self.next_ms = interval_of(submission.received_ms) + INTERVAL_MS
        self._standing = cases.standing_case(snapshot, submission.received_ms, END_OF_TIME_MS)

    def first_open_ms(self, code: str) -> int:
        received_ms, settings = self._submission.received_ms, self._standing.settings
        return gate_closure.first_open_ms(self._facility(code), received_ms, settings)

    def _facility(self, code: str) -> Facility:
        registries = (p.registry for p in self._standing.periods if p.until_ms > self.next_ms)
        return next(each.facilities[code] for each in registries if code in each.facilities)

    def judge(
        self, new: Table, before: Table, after: Table, problems: Problems
    ) -> tuple[list[LateChange], list[Advice]]:
        """The flags and advisories of a change that may pass. Raises CaseError for any fault.

        `before` and `after` are all the offers of the facilities that `new` is for.
        """
        late = list(self._late(new, before, after))
        if not self._submission.reason:
            self._refuse([each for each in late if not self._openings(each)], problems)
        problems.raise_any()  # only sound offers can be laid out in a BMO
        if not late:
            return [], []
        intervals_ms = sorted({each.interval_ms for each in late})
        case = cases.submitted_case(self._snapshot, self.next_ms, intervals_ms[-1] + INTERVAL_MS)
        was = MeritOrders(case, intervals_ms)
        # A facility's own pairs in the BMO do not depend on anyone else's offers.
        will_be = MeritOrders(case.with_tables(after), intervals_ms)
        flags = {each: self._flag(each, was, will_be) for each in late}
        self._refuse([each for each, flag in flags.items() if not flag], problems)
        problems.raise_any()
        passed = list(filter(None, flags.values()))
        return passed, list(self._reductions(passed, was))

    def _late(self, new: Table, before: Table, after: Table) -> Iterator[_Late]:
        """Each closed interval in which another offer would be in force."""
        key = layouts.OFFERS.key
        was, will_be = (OfferBook(offers.having(*key).rows()) for offers in (before, after))
        lines = dict(reversed(list(zip(new.rows(*key), new.lines.tolist(), strict=True))))
        for code in sorted(set(new.cells("facility"))):
            for t in range(self.next_ms, self.first_open_ms(code), INTERVAL_MS):
                offers = code in self._standing.registry_at(t).balancing_codes
                if offers and was.pairs(code, t) != will_be.pairs(code, t):
                    own = (t, code, None) in lines
                    line = lines.get((t, code, None) if own else will_be.in_force(code, t) or ())
                    yield _Late(code, t, line or None, "interval" if own else "effective_from")

    def _openings(self, late: _Late) -> dict[Ground, int]:
        return gate_closure.openings(self._advisories, late.interval_ms)

    def _flag(self, late: _Late, was: MeritOrders, will_be: MeritOrders) -> LateChange | None:
        code, t = late.facility, late.interval_ms
        before, after = was.pairs(code, t), will_be.pairs(code, t)
        grounds: list[tuple[Ground, int | None]] = [
            (ground, advisory)
            for ground, advisory in self._openings(late).items()
            if gate_closure.helps(ground, before, after, was.price_cents.get(t))
        ]
        if self._submission.reason:
            grounds = [(Ground.PHYSICAL, None)]
        if not grounds:
            return None
        totals_kw = offered_kw(before), offered_kw(after)
        return LateChange(self._submission.number, code, t, *grounds[0], *totals_kw)

    def _refuse(self, refused: list[_Late], problems: Problems) -> None:
        # A standing offer is refused once, for the first interval that it may not change.
        firsts = {(each.facility, each.line or each.interval_ms): each for each in refused[::-1]}
        for late in reversed(firsts.values()):
            code, t = late.facility, late.interval_ms
            ahead_ms = gate_closure.gate_closure_ms(self._facility(code), self._standing.settings)
            unhelpful = " or ".join(_WOULD_HELP[ground] for ground in self._openings(late))
            message = (
                f"{code}'s gate for {format_time(t)} closed at {format_time(t - ahead_ms)}; "
                + (f"to help {unhelpful}; " if unhelpful else "")
                + "give a physical reason with --reason, or change only intervals from "
                + format_time(self.first_open_ms(code))
            )
            problems.error(layouts.OFFERS.file, late.line, late.column, message)

    def _reductions(self, flags: list[LateChange], was: MeritOrders) -> Iterator[Advice]:
        """One for each run of intervals of which the same is to be said."""

        def run(numbered: tuple[int, LateChange]) -> tuple[str, int, Position | None, int]:
            n, flag = numbered
            t, where = flag.interval_ms, None
            if t in was.rdq_kw:
                ranked = ((code, pair.quantity_kw) for code, pair in was.ranked[t])
                where = gate_closure.position(flag.facility, ranked, was.rdq_kw[t])
            return flag.facility, flag.before_kw - flag.after_kw, where, t - n * INTERVAL_MS

        reduced = (flag for flag in flags if flag.after_kw < flag.before_kw)
        for (code, kw, where, _), group in groupby(enumerate(reduced), run):
            alike = [flag for _, flag in group]
            from_ms, number = alike[0].interval_ms, self._submission.number
            why = self._submission.reason or "to help with a surplus"
            yield Advice(
                f"reduction/{number}/{from_ms}/{code}",
                AdvisoryType.OUTAGE,
                from_ms,
                alike[-1].interval_ms + INTERVAL_MS,
                gate_closure.reduction_text(kw, where),
                f"{code} offers {format_mw(kw)} MW less, by receipt {number}: {why}",
            )
