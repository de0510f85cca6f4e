"""Submitting and withdrawing offers, all or nothing."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from coordinator.case import layouts
from coordinator.case.model import Case
from coordinator.case.offer_checks import check_offers
from coordinator.case.standing_checks import check_mentions
from coordinator.identity.roles import Identity
from coordinator.live.change import Change
from coordinator.live.cycle import Cycle
from coordinator.live.lookup import checked_interval, checked_text
from coordinator.live.market import Market
from coordinator.live.records import record_warnings
from coordinator.live.trading.amending import dated, named, next_receipt, stored_rows
from coordinator.live.trading.gate import Gate
from coordinator.live.trading.ownership import Holdings
from coordinator.rules.advisories import Advice, Advisory
from coordinator.rules.offers import OfferBook
from coordinator.rules.record_kinds import OPERATING_INSTRUCTIONS
from coordinator.rules.timetable import horizon_end_ms
from coordinator.store import cases, history, records
from coordinator.store.snapshot import Snapshot
from coordinator.store.trading_facts import LateChange, Submission
from coordinator.store.versions import changes, overlay
from coordinator.tables.problems import CaseError, Problem, Problems
from coordinator.tables.reader import read_table, report
from coordinator.tables.table import BAD, Table
from core_ext import NONE
from wem_proto.errors import InputError
from wem_proto.market_time import DAY_MS, format_time, trading_day_of

MOST_BYTES = 2**20
_MOST_WITHDRAWN = 1000
_OFFERS = layouts.OFFERS


class Accepted(NamedTuple):
    submission: Submission
    offers: Table  # those that change something
    flags: list[LateChange]
    advice: list[Advice]
    warnings: Sequence[Problem]


class Request(NamedTuple):
    user: Identity
    reason: str  # a physical one, or empty
    check_only: bool


async def submit(
    market: Market, cycle: Cycle, request: Request, name: str, content: bytes
) -> Accepted:
    """`content` is a file in the layout of offers.csv, and faults are reported under its `name`."""

    def renamed(problems: Sequence[Problem]) -> list[Problem]:
        return [replace(each, file=name[:255] or each.file) for each in problems]

    if len(content) > MOST_BYTES:
        raise InputError(f"A submission may be at most {MOST_BYTES >> 20} MiB. Split the file.")
    try:
        accepted = await _decide(market, cycle, request, "submission", lambda d: d.submit(content))
    except CaseError as error:
        raise CaseError(renamed(error.problems)) from None
    return accepted._replace(warnings=renamed(accepted.warnings))


async def withdraw(
    market: Market, cycle: Cycle, request: Request, code: str, intervals_ms: Sequence[int]
) -> Accepted:
    """The standing offer applies again in these intervals."""
    if not code or not 0 < len(intervals_ms) <= _MOST_WITHDRAWN:
        raise InputError(f"Name a facility, and from 1 to {_MOST_WITHDRAWN} intervals.")
    in_order = sorted(set(map(checked_interval, intervals_ms)))
    try:
        return await _decide(
            market, cycle, request, "withdrawal", lambda d: d.withdraw(code, in_order)
        )
    except CaseError as error:
        raise InputError("\n".join(f"{each.message}." for each in error.problems)) from None


async def _decide(
    market: Market, cycle: Cycle, request: Request, kind: str, act: Callable[["_Draft"], Accepted]
) -> Accepted:
    reason = checked_text(request.reason) if request.reason else None
    async with market.deciding():
        change = Change(market)
        now_ms, in_force = change.now_ms, market.state.advisories_in_force(change.now_ms)
        accepted = await market.read(
            lambda snapshot: act(_Draft(snapshot, request.user, kind, reason, now_ms, in_force))
        )
        if not request.check_only:
            change.facts += [accepted.submission, *accepted.flags]
            change.tables.append(accepted.offers)
            for advice in accepted.advice:
                change.advise(advice)
            await change.commit(request.user.name)
            await cycle.catch_up()
    return accepted


class _Draft:
    """A submission being checked. No other participant's offers or facilities reach its faults."""

    def __init__(
        self,
        snapshot: Snapshot,
        user: Identity,
        kind: str,
        reason: str | None,
        now_ms: int,
        advisories: Sequence[Advisory],
    ) -> None:
        self._snapshot, self._problems = snapshot, Problems()
        self._holdings = Holdings.for_offers(snapshot, user)
        number, participant = next_receipt(snapshot), self._holdings.participant
        self._submission = Submission(number, kind, participant, now_ms, reason)
        self._gate = Gate(snapshot, self._submission, advisories)

    def submit(self, content: bytes) -> Accepted:
        problems, next_ms = self._problems, self._gate.next_ms
        given = read_table(_OFFERS, content, problems)
        if given is None or not len(given):
            problems.raise_any()
            raise CaseError([Problem(_OFFERS.file, None, None, "it has no offers")])
        given = self._own(named(given))
        stored = self._stored(given)
        new = dated(given, stored, next_ms, problems, lambda code: self._starts_ms(code, stored))
        new = self._not_begun(changes(new, stored), stored)
        after = overlay(stored, new)
        # By the settings that it must go on meeting, as for a load.
        tomorrow_ms = trading_day_of(self._submission.received_ms) + DAY_MS
        standing = (self._snapshot.table(k) for k in (layouts.FACILITIES, layouts.PRICE_LIMITS))
        case = Case(history.settings_at(self._snapshot, tomorrow_ms), [*standing, after])
        check_mentions(case, new, problems)
        check_offers(case, problems, next_ms)
        self._note_own_offers(new, after)
        return self._accepted(new, stored, after)

    def withdraw(self, code: str, intervals_ms: list[int]) -> Accepted:
        self._holdings.chosen(code)
        blanks = Table.from_rows(_OFFERS, [(t, code, NONE, NONE) for t in intervals_ms])
        stored = self._stored(blanks)
        for t in intervals_ms:
            if not self._holdings.holds(code, t):
                raise InputError(f"{self._holdings.absence(code)}.")
            if t < self._gate.next_ms:
                raise InputError(f"It is too late: {_begun(t)}.")
            if t not in stored["interval_ms"]:
                raise InputError(
                    f"{code} has no offer of its own for {format_time(t)}. See `wem offers list`."
                )
        return self._accepted(blanks, stored, cases.unwithdrawn(overlay(stored, blanks)))

    def _accepted(self, new: Table, before: Table, after: Table) -> Accepted:
        flags, advice = self._gate.judge(new, before, after, self._problems)
        self._note_operating_instructions(set(new.cells("facility")), after)
        return Accepted(self._submission, new, flags, advice, self._problems.warnings)

    def _note_operating_instructions(self, codes: set[str], after: Table) -> None:
        """Dispatch Procedure, step 6.4.2."""
        from_ms, snapshot = self._gate.next_ms, self._snapshot
        if not records.since(snapshot, from_ms, OPERATING_INSTRUCTIONS):
            return
        span = from_ms, horizon_end_ms(from_ms, history.settings_at(snapshot, from_ms))
        case = cases.submitted_case(snapshot, *span)
        stored = case[_OFFERS]
        others = stored.take(stored.places("facility", [*codes, *after.cells("facility")]) < 0)
        case = case.with_tables(others.followed_by(after))
        for each in record_warnings.warnings(snapshot, case, *span, codes):
            self._problems.warn(_OFFERS.file, None, None, each.text)

    def _own(self, offers: Table) -> Table:
        """Those for facilities that are the caller's when they apply. The rest are refused."""
        holdings = self._holdings

        @cache
        def is_held(code: str, time_ms: int) -> bool:
            if code not in holdings.codes:
                return False
            return holdings.holds(code, time_ms if time_ms > BAD else self._start_ms(code))

        times_ms = np.maximum(offers["interval_ms"], offers["from_ms"]).tolist()
        held = np.array(list(map(is_held, offers.cells("facility"), times_ms)), bool)
        others = offers.take(~held)
        # Once for each facility.
        firsts = np.sort(np.unique(others["facility"], return_index=True)[1])
        report(
            others,
            firsts,
            "facility",
            lambda row: holdings.absence(others.name("facility", row)),
            self._problems,
        )
        return offers.take(held)

    def _stored(self, given: Table) -> Table:
        stored = stored_rows(self._snapshot, _OFFERS, given, self._gate.next_ms)
        return stored.take(stored.places("facility", list(set(given.cells("facility")))) >= 0)

    def _start_ms(self, code: str) -> int:
        """When an undated standing offer takes effect."""
        return self._gate.next_ms if self._submission.reason else self._gate.first_open_ms(code)

    def _starts_ms(self, code: str, stored: Table) -> list[int]:
        """It also replaces any that is still waiting for its gate, which would else undo it."""
        start_ms, open_ms = self._start_ms(code), self._gate.first_open_ms(code)
        dates_ms = stored["from_ms"][stored.places("facility", [code]) == 0].tolist()
        waiting_ms = (t for t in dates_ms if start_ms < t <= open_ms)
        return sorted({start_ms, *(t for t in waiting_ms if self._holdings.holds(code, t))})

    def _not_begun(self, new: Table, stored: Table) -> Table:
        """A whole day's file may be sent again, so what was in force already is passed over."""
        is_begun = (new["interval_ms"] > BAD) & (new["interval_ms"] < self._gate.next_ms)
        begun = new.take(is_begun).sorted_by("interval_ms", "facility")
        was, given = OfferBook(stored.rows()), OfferBook(begun.rows())
        heads = begun.take(begun.run_starts("interval_ms", "facility"))
        differs = [was.pairs(*k) != given.pairs(*k) for k in heads.rows("facility", "interval_ms")]
        report(
            heads,
            np.array(differs, bool),
            "interval_ms",
            lambda row: _begun(int(heads["interval_ms"][row])),
            self._problems,
        )
        return new.take(~is_begun)

    def _note_own_offers(self, new: Table, after: Table) -> None:
        """A standing offer lowered for a fault in the plant is no use where it does not apply."""
        if not self._submission.reason:
            return
        given = set(new.rows("facility", "interval_ms"))
        kept = set(after.rows("facility", "interval_ms")) - given
        for code in sorted(code for code, t in given if t is None):
            if own_ms := sorted(t for c, t in kept if c == code and (t or 0) >= self._gate.next_ms):
                message = (
                    f"{code} still has its own offers for {len(own_ms)} of the intervals from "
                    f"{format_time(own_ms[0])}; change or withdraw those too"
                )
                self._problems.warn(_OFFERS.file, None, None, message)


def _begun(interval_ms: int) -> str:
    return f"the interval {format_time(interval_ms)} has begun, so its offer cannot change"
