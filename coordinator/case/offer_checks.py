"""The grounds for refusing an offer: its prices, its total and its number of pairs."""

from itertools import chain

import numpy as np

from coordinator.case import layouts
from coordinator.case.model import FOREVER_MS, Case, Period
from coordinator.case.standing_checks import doubtful_facilities, limits_out_of_order
from coordinator.rules.standing import ints
from coordinator.tables.problems import Problems
from coordinator.tables.reader import report
from coordinator.tables.table import BAD, Table
from core_ext import AT_CAP, AT_MINIMUM, NONE, Ints
from wem_proto.market_time import format_time
from wem_proto.units import format_dollars, format_mw

_KEY = layouts.OFFERS.key


def check_offers(case: Case, problems: Problems, from_ms: int = NONE) -> None:
    """Hold each offer to the standing data of every period, from `from_ms`, that it applies in."""
    offers, doubtful = case[layouts.OFFERS].having(*_KEY), doubtful_facilities(case)
    message = "only a standing offer has a date of effect; leave this or the interval blank"
    for part in offers.parts(NONE + 1):
        report(part, part["from_ms"] != NONE, "from_ms", lambda _: message, problems)
    standing = offers.between(NONE, NONE + 1)
    replaced_ms = _replaced_ms(standing)
    for period in (period for period in case.periods if period.until_ms > from_ms):
        first_ms = max(period.from_ms, from_ms, NONE + 1)
        codes = {code for code in period.registry.balancing_codes if code not in doubtful}
        stands = standing.take((standing["from_ms"] < period.until_ms) & (replaced_ms > first_ms))
        for part in chain([stands], offers.parts(first_ms, period.until_ms)):
            if not codes.issuperset(part.names["facility"]):
                part = part.take(part.places("facility", list(codes)) >= 0)
            if len(part) and _in_doubt(part, case, period):
                _check_prices(part, case, period, problems)
                _check_sizes(part, case, period, problems)


def _in_doubt(offers: Table, case: Case, period: Period) -> bool:
    """A quick look at each whole offer, which saves going through most pair by pair."""
    starts, facilities = offers.run_starts(*_KEY), period.registry.balancing
    place = offers.take(starts).places("facility", period.registry.balancing_codes)
    price_cents, limits = offers["price_cents"], period.registry.limits
    price_cents = np.where(np.abs(price_cents) == AT_CAP, limits.min_price_cents, price_cents)
    most = (
        (np.maximum.reduceat(price_cents, starts), [f.cap_cents(limits) for f in facilities]),
        (
            np.add.reduceat(np.maximum(offers["quantity_kw"], 0), starts),
            [f.capacity_kw for f in facilities],
        ),
        (np.diff(starts, append=len(offers)), [f.most_pairs(case.settings) for f in facilities]),
    )
    too_low = price_cents.min() < limits.min_price_cents
    return too_low or any((found > ints(allowed)[place]).any() for found, allowed in most)


def _replaced_ms(offers: Table) -> Ints:
    """For each row of the standing offers, when its facility's next takes over."""
    starts = offers.run_starts(*_KEY)
    heads = offers.take(starts)
    replaced_ms = np.full(len(starts), FOREVER_MS)
    followed = heads["facility"][1:] == heads["facility"][:-1]
    replaced_ms[:-1][followed] = heads["from_ms"][1:][followed]
    return np.repeat(replaced_ms, np.diff(starts, append=len(offers)))


def _offer(offers: Table, row: int) -> str:
    code, interval_ms = offers.name("facility", row), int(offers["interval_ms"][row])
    if interval_ms == NONE:
        return f"{code}'s standing offer"
    return f"{code}'s offer for {format_time(interval_ms)}"


def _check_prices(offers: Table, case: Case, period: Period, problems: Problems) -> None:
    dated = case[layouts.PRICE_LIMITS]
    if not dated.is_sound() or limits_out_of_order(dated).any():
        return  # the fault is in the limits, where it is reported
    registry, limits = period.registry, period.registry.limits
    place = offers.places("facility", registry.balancing_codes)
    price_cents = offers["price_cents"]
    cap_cents = ints(facility.cap_cents(limits) for facility in registry.balancing)[place]
    outside = (price_cents < limits.min_price_cents) | (price_cents > cap_cents)
    report(
        offers,
        outside & ~np.isin(price_cents, [BAD, AT_MINIMUM, AT_CAP]),
        "price_cents",
        lambda row: (
            f"{_offer(offers, row)} has the price {format_dollars(int(price_cents[row]))}, outside "
            f"its limits of {format_dollars(limits.min_price_cents)} "
            f"to {format_dollars(int(cap_cents[row]))}"
        ),
        problems,
    )


def _check_sizes(offers: Table, case: Case, period: Period, problems: Problems) -> None:
    """Each fault is reported once, at the pair that takes the offer past its limit."""
    facilities = period.registry.balancing
    place = offers.places("facility", period.registry.balancing_codes)
    quantity_kw = np.maximum(offers["quantity_kw"], 0)
    running_kw, total_kw = _running_sums(offers, quantity_kw)
    capacity_kw = ints(facility.capacity_kw for facility in facilities)[place]
    report(
        offers,
        (running_kw > capacity_kw) & (running_kw - quantity_kw <= capacity_kw),
        "quantity_kw",
        lambda row: (
            f"{_offer(offers, row)} totals {format_mw(int(total_kw[row]))} MW, above its capacity "
            f"of {format_mw(int(capacity_kw[row]))} MW; quantities are increments"
        ),
        problems,
    )
    pair, pairs = _running_sums(offers, np.ones_like(quantity_kw))
    most = ints(facility.most_pairs(case.settings) for facility in facilities)[place]
    report(
        offers,
        pair == most + 1,
        "facility",
        lambda row: (
            f"{_offer(offers, row)} has {pairs[row]} pairs, and may have at most {most[row]}"
        ),
        problems,
    )


def _running_sums(offers: Table, values: Ints) -> tuple[Ints, Ints]:
    """For each row, the sum over its offer so far, and over the whole of it."""
    starts = offers.run_starts(*_KEY)
    counts = np.diff(starts, append=len(offers))
    running = np.cumsum(values)
    running -= np.repeat((running - values)[starts], counts)
    return running, np.repeat(running[starts + counts - 1], counts)
