"""Offers in force, and the receipts for them."""

from collections.abc import Iterable, Iterator
from typing import Any

from coordinator.case import layouts
from coordinator.identity.roles import Identity
from coordinator.live.reports import listing, section
from coordinator.live.trading.ownership import Holdings
from coordinator.live.trading.submitting import Accepted
from coordinator.rules.offers import OfferBook
from coordinator.store import cases
from coordinator.store.snapshot import Snapshot
from coordinator.store.trading_facts import LateChange, Submission
from coordinator.store.versions import grouped
from coordinator.tables.table import Table
from core_ext import AT_CAP, AT_MINIMUM
from wem_proto.errors import InputError
from wem_proto.market_time import interval_of
from wem_proto.report_pb2 import Report, Section

_MOST_PAIRS_LISTED = 200_000
_PAIR_FIELDS = "price_cents limit quantity_kw"
_AT_LIMIT = {AT_MINIMUM: "MIN", AT_CAP: "MAX"}


def in_force(snapshot: Snapshot, user: Identity, code: str, from_ms: int, until_ms: int) -> Report:
    """Each offer lasts until the facility's next in the list."""
    holdings, from_ms = Holdings.for_offers(snapshot, user), interval_of(from_ms)
    codes = holdings.chosen(code)
    where = f"list_contains($codes, facility) AND (interval_ms IS NULL OR {cases.IN_RANGE})"
    values = {"codes": ["", *codes], "first": from_ms, "until": until_ms}
    count = snapshot.value(f"SELECT count(*) FROM {{offers}} WHERE {where}", **values)
    if count > _MOST_PAIRS_LISTED:
        raise InputError(f"That is over {_MOST_PAIRS_LISTED:,} pairs. Ask for a shorter time.")
    book = OfferBook(cases.unwithdrawn(snapshot.table(layouts.OFFERS, where, (), **values)).rows())
    rows = (row for each in codes for row in _succession(book, holdings, each, from_ms, until_ms))
    return listing("offers", f"facility from_ms offer {_PAIR_FIELDS}", rows)


def _succession(
    book: OfferBook, holdings: Holdings, code: str, from_ms: int, until_ms: int
) -> Iterator[tuple[Any, ...]]:
    changes_ms = {from_ms, *book.changes_ms(code), *holdings.changes_ms(code)}
    last = None
    for t in sorted(t for t in changes_ms if from_ms <= t < until_ms):
        key = book.in_force(code, t) if holdings.holds(code, t) else None
        kind = "interval" if key and key.interval_ms else "standing"
        offer = key and (kind, book.pairs(code, t))
        if offer and offer != last:
            yield from ((code, t or None, kind, *_pair(*pair)) for pair in offer[1])
        elif offer != last:
            yield code, t, "none", None, None, None
        last = offer


def _pair(price_cents: int | None, quantity_kw: int | None) -> tuple[Any, ...]:
    limit = _AT_LIMIT.get(price_cents or 0)
    return None if limit else price_cents, limit, quantity_kw


def receipts(snapshot: Snapshot, user: Identity, code: str, from_ms: int, until_ms: int) -> Report:
    """Those received in the span that the caller made, or that changed an offer of its own."""
    holdings = Holdings.for_offers(snapshot, user)
    codes = set(holdings.chosen(code))
    found = snapshot.rows(
        """WITH received AS (FROM {submission} WHERE received_ms >= $first AND received_ms < $until)
        SELECT number, received_ms, author, kind, participant, reason, offers, flags
        FROM received JOIN {batches} USING (batch)
        LEFT JOIN (
            SELECT batch, list((facility, coalesce(interval_ms, from_ms))) offers FROM (
                SELECT DISTINCT batch, facility, interval_ms, from_ms
                FROM {offers} SEMI JOIN received USING (batch))
            GROUP BY batch) USING (batch)
        LEFT JOIN (
            SELECT batch, list((facility, interval_ms, ground)) flags FROM {late_change}
            GROUP BY batch) USING (batch)
        ORDER BY number""",
        first=from_ms,
        until=until_ms,
    )
    rows = []
    for *about, participant, reason, offers, flags in found:
        changed = sum(c in codes and holdings.holds(c, t or 0) for c, t in offers or ())
        grounds = {ground for c, t, ground in flags or () if c in codes and holdings.holds(c, t)}
        made = holdings.participant in (None, participant)
        if changed or (made and not code):
            rows.append((*about, changed, " ".join(sorted(grounds)), reason if made else None))
    return listing("receipts", "receipt# received_ms by kind offers# flags reason", rows)


def receipt(snapshot: Snapshot, user: Identity, number: int) -> Report:
    """With the pairs that it stored."""
    holdings = Holdings.for_offers(snapshot, user)
    same = "batch IN (SELECT batch FROM {submission} WHERE number = $number)"
    offers = snapshot.table(layouts.OFFERS, same, number=number)
    rows = [
        (code, t, from_ms, *_pair(cents, kw))
        for t, code, cents, kw, from_ms in offers.rows()
        if holdings.holds(code, t or from_ms or 0)
    ]
    found = snapshot.facts(Submission, same, number=number)
    made = found and holdings.participant in (None, found[0].participant)
    if not (made or rows):
        raise InputError(f"You have no receipt {number}. See `wem offers history`.")
    # The operator's reason may speak of other participants.
    submission = found[0] if made else found[0]._replace(reason=None)
    author = snapshot.value(f"SELECT author FROM {{batches}} WHERE {same}", number=number)
    flags = snapshot.facts(LateChange, same, number=number)
    return Report(
        sections=[
            _heading(submission, author, stored=True),
            section("offers", f"facility interval_ms effective_from_ms {_PAIR_FIELDS}", rows),
            _flags(each for each in flags if holdings.holds(each.facility, each.interval_ms)),
        ]
    )


def answer(accepted: Accepted, author: str, stored: bool) -> Report:
    """To a submission or a withdrawal, or to a check of one."""
    notes = [str(each) for each in accepted.warnings]
    raises = "It raised" if stored else "It would raise"
    notes += dict.fromkeys(f"{raises} an advisory: {each.text}" for each in accepted.advice)
    if not len(accepted.offers):
        notes.append("It changes nothing: these offers are in force already.")
    if not stored:
        notes.append("It would be accepted now. This was a check, and nothing was stored.")
    fields = "facility interval_ms effective_from_ms pairs# total_kw"
    sections = [
        _heading(accepted.submission, author, stored),
        section("offers", fields, _totals(accepted.offers)),
        _flags(accepted.flags),
    ]
    return Report(sections=sections, notes=notes)


def _totals(offers: Table) -> Iterator[tuple[Any, ...]]:
    """A withdrawal has no pairs."""
    by_offer = grouped(offers.in_key_order(), ("facility", "interval_ms", "from_ms"))
    for key, rows in by_offer.items():
        quantities_kw = [kw for *_, kw, _ in rows if kw is not None]
        yield *key, len(quantities_kw), sum(quantities_kw) if quantities_kw else None


def _heading(submission: Submission, author: str, stored: bool) -> Section:
    number, kind, _, received_ms, reason = submission
    row = (number if stored else None, received_ms, author, kind, reason)
    return section("receipt", "receipt# received_ms by kind reason", [row], single=True)


def _flags(flags: Iterable[LateChange]) -> Section:
    fields = "facility interval_ms flag advisory# before_kw after_kw"
    return section("after_gate_closure", fields, (flag[1:] for flag in flags))
