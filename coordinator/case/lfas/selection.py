"""Choosing the LFAS providers of a case's intervals from their offers."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import groupby

import numpy as np

import core_ext
from coordinator.case import layouts
from coordinator.case.lfas.layouts import ENABLEMENT, OFFERS, REQUIREMENTS
from coordinator.case.model import Case
from coordinator.case.span import Span
from coordinator.rules import lfas
from coordinator.rules.lfas import Offer, Outlook, Provision
from coordinator.rules.offers import Pair
from coordinator.rules.standing import FacilityType, ints
from coordinator.tables.table import Table
from core_ext import NONE, Ints

Provisions = dict[int, dict[str, Provision]]  # by interval and facility


def with_enablement(case: Case) -> Case:
    """An interval for which the case gives any enablement keeps that, and has no selection."""
    if not len(case[OFFERS]):
        return case
    wanted_ms = case.intervals_ms()
    return case.with_tables(case[ENABLEMENT].followed_by(as_table(selected(case, wanted_ms))))


def selected(case: Case, intervals_ms: Ints) -> Provisions:
    """For those of these intervals that have no enablement yet."""
    found: Provisions = {}
    for span in blocks(case, np.setdiff1d(intervals_ms, case[ENABLEMENT]["interval_ms"])):
        if offers := offers_in_force(span):
            chosen = lfas.select(offers, outlooks(span), lfas.backup_of(span.registry.balancing))
            found.update(zip(span.intervals_ms.tolist(), chosen, strict=True))
    return found


def blocks(case: Case, intervals_ms: Ints) -> Iterator[Span]:
    """A block is ranked in parts if the standing data changes within it."""
    for (_, registry), part in groupby(
        intervals_ms.tolist(), lambda t: (lfas.block_of(t), case.registry_at(t))
    ):
        if registry.balancing:
            yield Span(case, registry, ints(part))


def offers_in_force(span: Span) -> dict[str, Offer]:
    """In the order of the day's random numbers."""
    first_ms = int(span.intervals_ms[0])
    standing = span.case.between(OFFERS, NONE, NONE + 1)
    own = span.case.between(OFFERS, lfas.block_of(first_ms), first_ms + 1)
    rows = standing.take(standing["from_ms"] <= first_ms).followed_by(own)
    offers = {code: Offer(*values) for code, *values in rows.rows("facility", *Offer._fields)}
    ranks = span.book_as_offered.draw_rank[0]
    drawn = (span.registry.balancing[place] for place in np.argsort(ranks))
    able = (each.code for each in drawn if each.type is not FacilityType.NON_SCHEDULED)
    return {code: offers[code] for code in able if code in offers}


def required_kw(case: Case, interval_ms: int) -> tuple[int, int]:
    given = case.between(REQUIREMENTS, interval_ms, interval_ms + 1).rows("up_kw", "down_kw")
    usual_kw = int(case.settings.lfas_mw * 1000)
    up_kw, down_kw = next(given, (usual_kw, usual_kw))
    return up_kw, down_kw


def outlooks(span: Span) -> list[Outlook]:
    book, forecast_kw = span.book_as_offered, span.non_scheduled_forecast_kw()
    intervals_ms, codes = span.intervals_ms.tolist(), span.registry.balancing_codes
    demand = dict(span.case.between(layouts.DEMAND, intervals_ms[0], intervals_ms[-1] + 1).rows())
    rdq_kw = ints(demand.get(t, 0) for t in intervals_ms)
    no_soi = np.full_like(forecast_kw, NONE)
    forecast, order = core_ext.dispatch_with_order(book, forecast_kw, rdq_kw, no_soi, 0 * rdq_kw)
    prices_cents, found = forecast.price_cents, []
    for n, t in enumerate(intervals_ms):
        pairs, rows = defaultdict(list), slice(*order.first_pair[n : n + 2])
        for place, cents, kw in zip(*(column[rows].tolist() for column in order[1:]), strict=True):
            pairs[codes[place]].append(Pair(cents, kw))
        price_cents = int(prices_cents[n]) if t in demand else None
        found.append(Outlook(price_cents, pairs, required_kw(span.case, t)))
    return found


def as_table(provisions: Mapping[int, Mapping[str, Provision]]) -> Table:
    rows = ((t, code, *each) for t, by in provisions.items() for code, each in by.items())
    return Table.from_rows(ENABLEMENT, rows)


def provisions_of(table: Table) -> Provisions:
    found: Provisions = {}
    for t, code, *values in table.rows(*ENABLEMENT.fields):
        found.setdefault(t, {})[code] = Provision(*values)
    return found
